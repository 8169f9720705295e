"""Scenario files, units, tables and export."""
