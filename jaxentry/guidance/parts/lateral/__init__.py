"""Logic that chooses the side to bank to."""
