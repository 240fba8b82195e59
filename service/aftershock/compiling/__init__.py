"""Compiling with numba: when it is imported, who is told, and which process does the work."""
