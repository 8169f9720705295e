"""Optimise smooth profiles of angle of attack and bank."""
