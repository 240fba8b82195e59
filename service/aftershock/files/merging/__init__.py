"""Merging files into one stream: sorting on disk, and the best quotes across venues."""
