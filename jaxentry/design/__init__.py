"""Design studies: the angle-of-attack zone, optimal profiles, footprints and corridors."""
