"""Ordered, replayable input: the local journal and Redis Streams."""
