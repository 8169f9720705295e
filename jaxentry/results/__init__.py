"""Datasets, labels, display units and export."""
