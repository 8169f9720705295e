"""All that the flight loop reads, as one pytree."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any, Self, TypeVar

import equinox as eqx

from jaxentry.environment.atmosphere import AbstractAtmosphere
from jaxentry.environment.orbit import TargetOrbit
from jaxentry.environment.planet import Planet
from jaxentry.flight.interface import AbstractGuidance
from jaxentry.flight.mission import Entry, Limits, Stop, Target
from jaxentry.flight.sensors import NavigationError
from jaxentry.flight.subsystem import AbstractSubsystem
from jaxentry.numerics.named import Named
from jaxentry.numerics.types import Scalar
from jaxentry.vehicle.vehicle import Vehicle


class Models(eqx.Module):
    """The planet, the atmosphere, the vehicle and its parts, as guidance believes them to be."""

    planet: Planet
    atmosphere: AbstractAtmosphere
    vehicle: Vehicle
    parachutes: Named[Any] | None = None
    engine: Any = None
    separations: Named[Any] | None = None  # Only a landing law is told of them.


class Abort(eqx.Module):
    """From the first guidance cycle at or after `time` (s), another law flies.

    It starts from the bank and bank rate that the vehicle then has, with its clock at zero.
    """

    time: Scalar
    guidance: AbstractGuidance


class Simulation(eqx.Module):
    """Rates (s), solver and precision. They shape the compiled program, so they are not leaves.

    The guidance period holds a whole number of steps, and a step either holds a whole number of
    control periods or divides one.
    """

    step: float = eqx.field(static=True)
    guidance_period: float = eqx.field(static=True)
    control_period: float = eqx.field(static=True)
    max_time: float = eqx.field(static=True)
    solver: Any = eqx.field(static=True)  # A name in `numerics.integrate.SOLVERS`, or an instance.
    precision: str = eqx.field(static=True)
    for_accelerator: bool = eqx.field(static=True, default=False)  # See `numerics.loops`.
    tolerance: float | None = eqx.field(static=True, default=None)  # Of adaptive substeps.

    @property
    def cycles(self) -> int:
        return math.ceil(self.max_time / self.guidance_period)

    @property
    def steps_per_cycle(self) -> int:
        return round(self.guidance_period / self.step)

    @property
    def controls_per_step(self) -> int:
        return max(1, round(self.step / self.control_period))

    @property
    def steps_per_control(self) -> int:
        return max(1, round(self.control_period / self.step))


class Setup(eqx.Module):
    """The part of a scenario that a flight reads."""

    planet: Planet
    atmosphere: AbstractAtmosphere
    vehicle: Vehicle
    entry: Entry
    target: Target | None
    guidance: AbstractGuidance
    abort: Abort | None
    stop: Stop
    limits: Limits
    navigation: NavigationError | None
    onboard: Models
    simulation: Simulation
    target_orbit: TargetOrbit | None = eqx.field(default=None, kw_only=True)

    def subsystems(self) -> tuple[AbstractSubsystem, ...]:
        """Those that fly, in the order in which they act on the vehicle.

        A subclass holds their keys as fields of its own, and lists them here.
        """
        return ()

    def laws(self) -> tuple[Any, ...]:
        """Those of its parts that may be a user's own law."""
        return (self.guidance,)

    def all_limits(self) -> Limits:
        """The `limits`, with the subsystems' own."""
        own = {name: x for part in self.subsystems() for name, x in part.limits().items()}
        return dataclasses.replace(self.limits, on_outputs=Named(own)) if own else self.limits

    def for_flight(self, varying: Iterable[str] = ()) -> Self:
        """Itself, less any field that no flight reads. The keys in `varying` can still be set."""
        return self


AnySetup = TypeVar("AnySetup", bound=Setup)
