"""The parts that laws share; `jaxentry.parts` makes them public."""
