"""Parachutes that open in sequence, each releasing the one before."""
