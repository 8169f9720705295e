"""Readers for units, tables, meshes and ephemerides, and the base classes of the key schema."""
