"""The tables of a scenario file, apart from those of the environment and of the laws."""
