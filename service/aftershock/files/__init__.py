"""Tick files, recognised by their content."""
