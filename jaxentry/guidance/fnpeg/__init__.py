"""Lu's fully numerical predictor-corrector."""
