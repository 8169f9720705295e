"""Onboard predictions of the rest of a flight."""
