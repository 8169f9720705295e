"""From an ephemeris, a published state or a deorbit burn to an entry state."""
