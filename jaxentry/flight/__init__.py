"""The closed loop: a law driving the simulator, with its tally and history."""
