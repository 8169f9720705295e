"""The final phase of Apollo's entry guidance, and MSL's form of it."""
