"""Run a function of one flight on an NVIDIA GPU, as one kernel with a thread for each flight."""
