"""The keys of a scenario file: their units and ranges, and the models that they build."""
