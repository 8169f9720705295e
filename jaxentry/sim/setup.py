"""Everything that the flight loop reads, as one pytree (a nested structure of arrays)."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any, Self, TypeVar

import equinox as eqx

from jaxentry.environment.atmosphere import AbstractAtmosphere
from jaxentry.environment.orbit import TargetOrbit
from jaxentry.environment.planet import Planet
from jaxentry.numerics.named import Named
from jaxentry.numerics.types import Scalar
from jaxentry.sim.interface import AbstractGuidance
from jaxentry.sim.mission import Entry, Limits, Stop, Target
from jaxentry.sim.sensors import NavigationError
from jaxentry.sim.subsystem import AbstractSubsystem
from jaxentry.vehicle.vehicle import Vehicle


class NominalModels(eqx.Module):
    """The planet, the atmosphere and the vehicle, as guidance believes them to be."""

    planet: Planet
    atmosphere: AbstractAtmosphere
    vehicle: Vehicle


class Abort(eqx.Module):
    """A switch to another guidance law, at the first guidance cycle at or after `time` (s).

    The new law starts from the vehicle's current bank and bank rate, with its clock at zero.
    """

    time: Scalar
    guidance: AbstractGuidance


class Simulation(eqx.Module):
    """The step and periods (s), the solver and the precision.

    These determine the structure of the compiled program, so they are static fields and not arrays.
    The guidance period is a whole number of steps. Either the step is a whole number of control
    periods, or the control period is a whole number of steps.
    """

    step: float = eqx.field(static=True)
    guidance_period: float = eqx.field(static=True)
    control_period: float = eqx.field(static=True)
    max_time: float = eqx.field(static=True)
    solver: Any = eqx.field(static=True)  # A name in `numerics.integrate.SOLVERS`, or an instance.
    precision: str = eqx.field(static=True)
    for_accelerator: bool = eqx.field(static=True, default=False)  # See `numerics.loops`.
    tolerance: float | None = eqx.field(static=True, default=None)  # For adaptive substeps.
    moving_switches: bool = eqx.field(static=True, default=True)  # See `numerics.switch`.
    finds_switches: bool = eqx.field(static=True, default=False)  # See `flight.switches`.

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
    onboard: NominalModels
    simulation: Simulation
    target_orbit: TargetOrbit | None = eqx.field(default=None, kw_only=True)

    def subsystems(self) -> tuple[AbstractSubsystem, ...]:
        """The subsystems of this flight, in the order in which they act on the vehicle.

        A subclass holds their scenario keys in fields of its own, and overrides this method.
        """
        return ()

    def laws(self) -> tuple[Any, ...]:
        """The parts of the scenario that may be laws written by a user."""
        return (self.guidance,)

    def all_limits(self) -> Limits:
        """The scenario's `limits`, together with those that the subsystems set."""
        own = {name: x for part in self.subsystems() for name, x in part.limits().items()}
        return dataclasses.replace(self.limits, on_outputs=Named(own)) if own else self.limits

    def for_flight(self, varying: Iterable[str] = ()) -> Self:
        """The scenario without the fields that no flight reads.

        The keys in `varying` are kept, so that they can still be set.
        """
        return self


AnySetup = TypeVar("AnySetup", bound=Setup)
