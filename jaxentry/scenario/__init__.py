"""Scenario files: their bases, overrides and keys, and the built-in catalogue."""
