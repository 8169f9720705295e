"""Each module flies one paper's cases, and compares the results with the published ones."""
