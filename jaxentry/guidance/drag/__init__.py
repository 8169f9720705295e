"""Shuttle-style drag guidance: McNabb, "Investigation of Atmospheric Reentry for the Space
Maneuver Vehicle"."""
