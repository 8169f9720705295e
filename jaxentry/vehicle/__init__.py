"""Aerodynamics, trim, attitude limits and heating."""
