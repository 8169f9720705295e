"""Searches for a better design: solve, tune and optimise."""
