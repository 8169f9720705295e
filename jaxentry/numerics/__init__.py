"""Integration, tables, root finders and distributions; nothing here knows about flight."""
