"""Warnings about a powered descent whose result is wrong or of no use."""

from collections.abc import Iterator, Mapping

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxentry.environment.planet import Planet
from jaxentry.numerics.types import Scalar
from jaxentry.sim.mission import Stop
from jaxentry.sim.status import Failure
from jaxentry.sim.subsystem import Concern
from jaxentry.subsystems.engine.interface import AbstractLanding
from jaxentry.subsystems.engine.model import Engine
from jaxentry.subsystems.engine.outputs import IGNITION
from jaxentry.subsystems.occurrences import never_happened

NO_PROPELLANT = Failure(
    11, "the engine ran out of propellant above the ground; load more, or light it lower"
)
UNLIT = Failure(
    12,
    "the vehicle came down with its engine unlit; check engine.ignite, whose "
    "altitude is above the datum and not above the site, and must be crossed from above",
)
CRASHED = Failure(13, "the lander hit the ground too fast; light it higher, or give it more thrust")

# m/s. A faster touchdown is a crash, unless the scenario expects one. This is about twice Phoenix's
# touchdown speed.
_HARD_LANDING = 5.0
# m. A smaller divert shortfall is within the accuracy of a landing, so it gets no warning.
_MAX_SHORTFALL = 10.0


def crash_speed(engine: Engine, law: AbstractLanding) -> Scalar:
    """Twice the touchdown speed that the scenario intends or allows, or `_HARD_LANDING` if more."""
    expected = engine.max_touchdown_speed, getattr(law, "descent_speed", None)
    return jnp.max(jnp.array([_HARD_LANDING, *(2 * x for x in expected if x is not None)]))


def landing_concerns(
    engine: Engine, planet: Planet, stop: Stop, columns: Mapping[str, ArrayLike]
) -> Iterator[Concern]:
    def output(name: str) -> np.ndarray:
        return np.asarray(columns[name])

    def largest(values: np.ndarray, where: np.ndarray) -> str:
        return ("up to " if values.size > 1 else "") + f"{values[where].max():,.1f}"

    unlit, speed = never_happened(IGNITION, columns), output("touchdown_speed")
    yield Concern(unlit, "the engine never lit", "never lit the engine")

    if stop.time is None:
        how = "before touchdown; a lander's [stop] should give only the site's altitude"
        yield Concern(~unlit & np.isnan(speed), f"the flight ended {how}", f"ended {how}")

    # A `max_touchdown_speed` from the user replaces this check.
    powered = ~unlit & (output("propellant_left") > 0)
    hard = powered & (speed > _HARD_LANDING)
    if engine.max_touchdown_speed is None and hard.any():
        how = (
            f"hit the ground at {largest(speed, hard)} m/s with the engine burning; if it is built "
            "for that, say so with engine.max_touchdown_speed"
        )
        yield Concern(hard, f"the lander {how}", how)

    shortfall = output("divert_shortfall")
    short = shortfall > _MAX_SHORTFALL
    if short.any():
        how = f"gave up {largest(shortfall, short)} m of the divert, for lack of propellant"
        yield Concern(short, f"the landing law {how}", how)

    # If the landing failed, say whether the lander's weight is outside its range of thrust.
    gravity = np.asarray(planet.gravity_at(planet.radius))
    min_thrust, max_thrust = np.asarray(engine.throttle) * np.asarray(engine.net_thrust)
    weight = np.where(unlit, np.nan, output("final_mass") * gravity)
    failed = ~powered | ~(speed <= _HARD_LANDING)
    for where, how in (
        (
            min_thrust > weight,
            "min thrust is over its weight, so it cannot hover or descend steadily",
        ),
        (max_thrust < weight, "max thrust is under its weight, so it cannot stop"),
    ):
        yield Concern(where & failed, f"the lander's {how}", f"had a lander whose {how}")
