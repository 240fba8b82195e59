"""Finished days: replay, the published analyses, and calibration."""
