"""Decoding events from the wire and from files."""
