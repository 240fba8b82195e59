"""The papers as published: pure functions on arrays."""
