"""Find the entry state at which an ephemeris descends through a given altitude."""
