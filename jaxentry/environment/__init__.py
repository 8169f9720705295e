"""The planet, its geodesy, its atmosphere and its winds."""
