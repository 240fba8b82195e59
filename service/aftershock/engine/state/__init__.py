"""The engine's state as it is stored."""
