"""The true flight: its state, motion, events and stop. It runs no guidance law."""
