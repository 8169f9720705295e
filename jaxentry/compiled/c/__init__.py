"""Translate a traced function into C, for an exported law or for a GPU's kernel."""
