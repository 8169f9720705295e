"""The ways in which a scenario's flights can fail, as margins that are functions of the noises."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxentry.analysis.risk.search import STARTS
from jaxentry.analysis.risk.trials import Column, Margins, Points
from jaxentry.analysis.space import Space, padded_blocks
from jaxentry.compiled.pullback import Pullback
from jaxentry.dispersion.sampling import Sampler, Values
from jaxentry.flight.fly import as_flown, fly_summary, with_fixed_switches
from jaxentry.flight.result import Summary, limited_value
from jaxentry.formatting.labels import LIMIT_UNITS
from jaxentry.inputs import units
from jaxentry.inputs.errors import InputError, suggest
from jaxentry.results.datasets import output_units
from jaxentry.scenario.derivation import changed
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.setup import Setup
from jaxentry.subsystems.shield.limits import SHIELD_LIMITS
from jaxentry.subsystems.status import Status

FAILURE, ANY = "failure", "any"
Level = float | str  # A number in SI and radians, or text with a unit.

_FAILED = [status for status in Status if status != Status.FINISHED]


class Threshold(NamedTuple):
    """An output fails above `level` (in SI and radians) if `sign` is 1, and below it if -1."""

    name: str
    level: float
    sign: int
    units: str


class Event(NamedTuple):
    """What counts as a failure: passing any threshold or, if `unfinished`, not finishing."""

    thresholds: list[Threshold]
    unfinished: bool

    @staticmethod
    def of(
        scenario: Scenario, limit: str | Sequence[str], above: Level | None, below: Level | None
    ) -> "Event":
        names = [limit] if isinstance(limit, str) else list(limit)
        units_of = _known_units(scenario)
        known = FAILURE, ANY, *units_of
        for name in names or [""]:
            if name not in known:
                raise InputError(f"limit: unknown name {name!r}; {suggest(str(name), known)}")
        options = ("above", above, 1), ("below", below, -1)
        given = [(option, level, sign) for option, level, sign in options if level is not None]
        if given:
            if len(names) > 1 or names[0] in (FAILURE, ANY):
                option = "below" if above is None else "above"
                raise InputError(f"{option}: name one limit or output, such as heat_rate")
            unit = units_of[names[0]]
            sides = [Threshold(names[0], _level(unit, o, x), sign, unit) for o, x, sign in given]
            if len(sides) > 1 and sides[0].level <= sides[1].level:
                raise InputError("below: must be less than above, as a flight fails outside them")
            return Event(sides, False)
        limits = {name: float(level) for name, level in scenario.all_limits().levels().items()}
        for name in set(names) - {FAILURE, ANY, *limits}:
            fix = f"set limits.{name}, or give" if name in LIMIT_UNITS | SHIELD_LIMITS else "give"
            raise InputError(
                f"limit: the scenario has no limit on {name}; {fix} a level above or below"
            )
        chosen = [Threshold(k, x, 1, units_of[k]) for k, x in limits.items() if {k, ANY} & {*names}]
        return Event(chosen, bool({FAILURE, ANY} & {*names}))

    @property
    def ways(self) -> list[str]:
        """A name for each column of the margins."""
        passed = [t.name + ("" if t.sign > 0 else " below") for t in self.thresholds]
        return passed + [status.label for status in _FAILED if self.unfinished]

    def margins(self, scenario: Scenario, summary: Summary) -> Margins:
        reached = limited_outputs(scenario, summary)
        passed = [t.sign * (np.asarray(reached[t.name], float) - t.level) for t in self.thresholds]
        ended = [np.where(summary.status == s, 1.0, -1.0) for s in _FAILED if self.unfinished]
        return np.column_stack(passed + ended)


def _level(unit: str, option: str, value: Level) -> float:
    try:
        level = units.level_to_si(value, unit) if isinstance(value, str) else float(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{option}: {error}") from None
    if not np.isfinite(level):
        raise InputError(f"{option}: must be finite")
    return level


def _known_units(source: Setup | Summary) -> dict[str, str]:
    """The units of each output, and of each kind of limit that such a flight could have."""
    units = output_units(source)
    peaks = {k.removeprefix("peak_"): x for k, x in units.items() if k.startswith("peak_")}
    return (
        LIMIT_UNITS
        | units
        | {k: x for k, x in peaks.items() if k.endswith(("_temperature", "_alpha"))}
    )


def limited_outputs(scenario: Setup, summary: Summary) -> Values:
    """The summary's outputs, and the value that each kind of limit is compared with."""
    names, standoff = _known_units(summary), scenario.guidance.standoff
    return {name: limited_value(summary, name, standoff) for name in names}


class Flights:
    """Evaluates an event's margins and their gradients by flying points of a `Space`."""

    def __init__(self, space: Space, event: Event) -> None:
        self._space, self._event = space, event
        self._unfinished: set[bytes] = set()

    def margins(self, points: Points) -> Margins:
        summary = self._space.fly(points)
        self._unfinished |= {point.tobytes() for point in points[summary.status != Status.FINISHED]}
        return self._event.margins(self._space.scenario, summary)

    def unfinished(self, points: Points) -> np.ndarray:
        """Which of these points did not finish. They must all have been flown already."""
        return np.array([point.tobytes() in self._unfinished for point in points])

    def slopes(self, points: Points, way: int) -> tuple[Column, Points]:
        """One way's margins and their gradients, by reverse-mode differentiation.

        The weights select the output, so one compiled program serves every output.
        """
        space, threshold = self._space, self._event.thresholds[way]
        weights = {
            name: np.array(threshold.sign * (name == threshold.name), float)
            for name in _known_units(space.scenario)
        }
        flown, blocks = with_fixed_switches(as_flown(space.scenario, space.columns)), []
        for block in padded_blocks(points, STARTS):
            try:
                blocks.append(_slopes(flown, space.sampler, space.noises(block), weights))
            except ValueError as error:  # A user's law may hold a loop that JAX cannot reverse.
                if isinstance(error, InputError):
                    raise
                raise NotImplementedError(str(error)) from error
        values, by_key = jax.tree.map(lambda *x: np.concatenate(x)[: len(points)], *blocks)
        slopes = np.zeros_like(points)
        for key, columns in space.columns.items():
            if not space.sampler.distributions[key].is_discrete:
                slopes[:, columns] = by_key[key].reshape(len(points), -1)
        return threshold.sign * (values[threshold.name] - threshold.level), slopes


@Pullback
def _slopes(
    scenario: Setup, sampler: Sampler, noises: Values, weights: Values
) -> tuple[Values, Values]:
    def outputs(noises: Values) -> Values:
        summary = fly_summary(changed(scenario, sampler.values(noises)))
        found = limited_outputs(scenario, summary)
        return {name: jnp.asarray(found[name], weight.dtype) for name, weight in weights.items()}

    def of_one(noises: Values) -> tuple[Values, Values]:
        found, pull_back = jax.vjp(outputs, noises)
        return found, pull_back(weights)[0]

    return jax.vmap(of_one)(noises)
