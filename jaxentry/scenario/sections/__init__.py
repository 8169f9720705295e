"""The schema of a scenario file's tables, except those of the environment, laws and subsystems."""
