"""The powered descent that burns the least propellant."""
