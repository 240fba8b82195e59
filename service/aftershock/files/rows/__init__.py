"""Turning a table's rows into events, once its columns are known."""
