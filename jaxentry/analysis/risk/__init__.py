"""Estimate the probability of a rare failure.

The estimators work on any function of independent standard normal variables, and `trials` defines
their terms. `strategy` chooses among them. `flights`, `study` and `result` connect them to flights.
"""
