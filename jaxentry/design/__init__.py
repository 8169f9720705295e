"""Design studies: targeting, gain tuning, optimal profiles, footprints and corridors."""
