"""A one-dimensional heat shield, whose layers conduct, radiate and may ablate."""
