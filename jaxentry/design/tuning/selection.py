"""The checks that pick the best gains of a search, on flights that it does not learn from.

The constants are empirical.
"""

import math

import numpy as np

from jaxentry.design.tuning.gains import Point
from jaxentry.design.tuning.problem import Problem
from jaxentry.flight.result import Summary
from jaxentry.inputs.errors import InputError
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.status import Status

_FIRST_FLIGHTS, _MAX_FLIGHTS = 256, 1024
_MIN_IMPROVEMENT = 1e-3  # As a fraction of the best merit. A smaller one is not progress.

# The search aims at this fraction of the allowed violations, so that fresh flights still pass.
VIOLATION_AIM = 0.5
# With `keep_limits`, a step flies enough samples for about this many violations to be allowed.
_VIOLATIONS_PER_STEP, _MAX_STEP_FLIGHTS = 4, 10**4
# The penalty weight on exceeding the limits, as a multiple of the objective.
_FIRST_PENALTY, _MIN_PENALTY, _MAX_PENALTY = 10.0, 1.0, 300.0
# What a check adds to the merit, as a multiple of the objective, for each unit by which the
# fraction of violating flights is over the aim.
_SHORTFALL_COST = 10

Rank = tuple[bool, float]  # Whether a point fails or misses `keep_limits`, and its merit.


class Selection:
    """Holds the `best` point so far and its `objective`, and steers the penalty on the limits.

    A search counts its steps in `step`, up to at most `steps`. To see the allowed rate of
    violations, a step must fly `flights_for_limits` samples, which is zero without `keep_limits`.
    """

    def __init__(self, problem: Problem, keep_limits: float | None, steps: int, seed: int) -> None:
        self._problem, self._steps, self._seed = problem, steps, seed
        self._allowed = None if keep_limits is None else 1 - keep_limits
        self.flights_for_limits = 0 if keep_limits is None else flights_for_limits(keep_limits)
        self._flights = max(_FIRST_FLIGHTS, 3 * self.flights_for_limits)
        self.best, self.objective, self.step = problem.start, math.inf, 0
        self.history: list[tuple[int, float]] = []
        self._rank: Rank = True, math.inf
        self._scale, self._penalty = 1.0, _FIRST_PENALTY

    @property
    def is_last(self) -> bool:
        return self.step >= self._steps

    def check(self, point: Point, penalty_rate: float = 0.0) -> bool:
        """Score a point, keep it if it is the best, and return whether it is clearly better."""
        objective, rank, flights = self._scored(point)
        self.history.append((self.step, objective))
        self.steer_penalty(flights, penalty_rate)
        is_short, merit = self._rank
        if not (rank < self._rank and self._problem.is_possible(point)):
            return False
        self.best, self.objective, self._rank = point, objective, rank
        return math.isinf(merit) or rank < (is_short, merit - _MIN_IMPROVEMENT * abs(merit))

    def sharpen(self) -> None:
        """Double the flights of a check, so that a lucky point does not stay the best."""
        if self._flights < _MAX_FLIGHTS:
            self._flights *= 2
            self.objective, self._rank, _ = self._scored(self.best)

    def steer_penalty(self, flights: Summary, rate: float) -> None:
        """Raise the penalty weight while too many flights exceed a limit, or else lower it."""
        if self._allowed is not None:
            surplus = min(violating(flights) / (VIOLATION_AIM * self._allowed) - 1, 1)
            wanted = self._penalty * math.exp(rate * surplus)
            self._penalty = min(max(wanted, _MIN_PENALTY), _MAX_PENALTY)
            self._problem.penalty_weight = self._scale * self._penalty

    def _scored(self, point: Point) -> tuple[float, Rank, Summary]:
        problem = self._problem
        flights = problem.fly(point, np.arange(self._flights), self._seed)
        objective = float(problem.costs(flights).mean())
        if not self.history:
            problem.require_costs(flights)
        if self._allowed is None:
            # If every flight fails, no cost is typical, and the objective may be low.
            return objective, (bool(np.all(flights.status != Status.FINISHED)), objective), flights
        self._scale = abs(objective) or 1.0
        shortfall = max(violating(flights) - VIOLATION_AIM * self._allowed, 0)
        # The excess over the limits still shows progress when every flight violates one.
        excess = float(problem.limit_excess(flights).mean()) if shortfall else 0
        merit = objective + self._scale * _SHORTFALL_COST * (shortfall + excess)
        return objective, (shortfall > 0, merit), flights


def flights_for_limits(keep_limits: float) -> int:
    return min(round(_VIOLATIONS_PER_STEP / (1 - keep_limits)), _MAX_STEP_FLIGHTS)


def check_keep_limits(scenario: Scenario, fraction: object, validation: int) -> None:
    if not isinstance(fraction, int | float) or not 0 < fraction < 1:
        raise InputError(
            f"keep_limits: {fraction!r} is not a fraction between 0 and 1, such as 0.99 or 99%"
        )
    if not scenario.all_limits().levels():
        raise InputError("limits: missing; keep_limits needs at least one limit")
    needed = math.ceil(1 / (1 - fraction) - 1e-6)
    if validation < needed:
        raise InputError(
            f"validation: too few flights to check keep_limits; give at least {needed:,}"
        )


def violating(flights: Summary) -> float:
    """The fraction of the flights that failed or exceeded a limit."""
    faults = [flights.status != Status.FINISHED, *flights.violations.values()]
    return float(np.any(faults, axis=0).mean())
