"""Guidance laws, and the predictors and lateral logic that they share."""
