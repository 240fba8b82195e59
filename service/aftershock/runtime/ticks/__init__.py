"""Keeping the raw ticks around each warning."""
