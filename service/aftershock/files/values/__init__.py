"""Parsing the values in cells: numbers, dates, times and time zones."""
