"""Scalar root finders, and the implicit derivative that they share."""
