"""The running service: its parts, put together, and the way in for input."""
