"""The numeric predictor-corrector of Putnam et al."""
