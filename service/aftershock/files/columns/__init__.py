"""Deciding which column of a table gives which field of an event."""
