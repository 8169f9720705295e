"""Targeting: find the values of some scenario keys at which a flight meets given goals."""
