"""Reconstruct a flight and its atmosphere from what its sensors recorded."""
