"""Store sweeps on disk, with a record of the scenario and the code that produced them."""
