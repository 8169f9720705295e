"""Scenario files: loading them, merging their bases and overrides, and the built-in catalogue."""
