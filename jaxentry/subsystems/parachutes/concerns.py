"""Warnings about parachute openings that make a result wrong or of no use."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from jaxentry.numerics.named import Named
from jaxentry.sim.status import Failure
from jaxentry.sim.subsystem import Concern
from jaxentry.subsystems.occurrences import never_happened
from jaxentry.subsystems.parachutes.canopy import Parachute, opening

UNOPENED = Failure(
    8,
    "the vehicle came down with a parachute unopened; check its `deploy`, "
    "whose Mach number, speed, altitude, pressure, load or range must be crossed from above",
)

# An opening above this Mach number or dynamic pressure (Pa) gets a warning. Both are well beyond
# the parachutes of entry vehicles, which open below about Mach 2.7 and 15 kPa.
_MAX_MACH, _MAX_DYNAMIC_PRESSURE = 4.0, 40e3
_SAME_TIME = 1e-3  # s. Events closer together than this count as simultaneous.


def opening_concerns(
    parachutes: Named[Parachute], columns: Mapping[str, ArrayLike]
) -> Iterator[Concern]:
    def output(name: str, what: str) -> np.ndarray:
        return np.asarray(columns[f"{opening(name)}_{what}"])

    def opened(name: str, where: np.ndarray, how: str) -> Concern:
        return Concern(
            where, f"the parachute {name} opened {how}", f"opened the parachute {name} {how}"
        )

    for name, parachute in parachutes:
        yield Concern(
            never_happened(opening(name), columns),
            f"the parachute {name} never opened",
            f"never opened the parachute {name}",
        )
        for what, usual, shown in (
            ("mach", _MAX_MACH, lambda x: f"Mach {x:.3g}"),
            ("dynamic_pressure", _MAX_DYNAMIC_PRESSURE, lambda x: f"{x / 1e3:,.0f} kPa"),
        ):
            values = output(name, what)
            beyond = values > usual
            # A `max_mach` or `max_dynamic_pressure` from the user replaces this check.
            if getattr(parachute, f"max_{what}") is None and beyond.any():
                reached = ("up to " if values.size > 1 else "") + shown(np.nanmax(values))
                yield opened(
                    name,
                    beyond,
                    f"at {reached}, far outside any parachute's range; `below_mach` or `all` in "
                    f"its trigger can hold it back, and `max_{what}` states its real limit",
                )

    name, first = next(iter(parachutes))
    trigger = first.deploy
    if trigger.delay is not None and trigger.conditions != ["delay"]:
        yield opened(
            name,
            np.abs(output(name, "time") - np.asarray(trigger.delay)) < _SAME_TIME,
            "on its `delay`, which is a condition of its own and counts from entry; "
            "for a timer that starts once another condition is met, use `wait`",
        )
    for (earlier, _), (name, _) in itertools.pairwise(parachutes):
        yield opened(
            name,
            output(name, "time") - output(earlier, "time") < _SAME_TIME,
            f"at the same instant as {earlier}, so that had no effect; "
            "parachutes open in the order written, so check that and their triggers",
        )
