"""The interface between the flight and its guidance law."""

import abc
import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxentry.environment.atmosphere import AbstractAtmosphere
from jaxentry.environment.geodesy import GreatCircle, geodesic
from jaxentry.environment.orbit import TargetOrbit
from jaxentry.environment.planet import Planet
from jaxentry.inputs.errors import InputError
from jaxentry.numerics import safe
from jaxentry.numerics.named import Named
from jaxentry.numerics.types import Count, Flag, Scalar, ScalarLike
from jaxentry.numerics.vector import Vector
from jaxentry.sim.mission import Limits, Stop, Target
from jaxentry.vehicle.vehicle import Vehicle

Covariance = Float[Array, "6 6"]


class Navigation(eqx.Module):
    """The vehicle's estimate of its own state, in SI units and radians.

    Vectors are planet-fixed, with components `x`, `y` and `z`. `acceleration` is the sensed
    acceleration, which excludes gravity. Angles and altitude are geodetic, and speed is relative to
    the rotating planet.

    `covariance` is the navigation filter's covariance of position (x, y, z) and then velocity. It
    is zero unless the scenario has `[navigation.imu]`.
    """

    time: Scalar
    position: Vector
    velocity: Vector
    acceleration: Vector
    altitude: Scalar
    latitude: Scalar
    longitude: Scalar
    speed: Scalar
    flight_path_angle: Scalar
    heading: Scalar
    bank: Scalar
    bank_rate: Scalar
    alpha: Scalar
    covariance: Covariance = eqx.field(default_factory=lambda: np.zeros((6, 6), np.float32))

    @property
    def position_deviation(self) -> Scalar:
        """The filter's root-mean-square error in position, m, over all three axes together."""
        return safe.length(self.covariance[:3, :3].trace())

    @property
    def velocity_deviation(self) -> Scalar:
        """The filter's root-mean-square error in velocity, m/s, over all three axes together."""
        return safe.length(self.covariance[3:, 3:].trace())

    def lift_and_drag(self) -> tuple[Scalar, Scalar]:
        """The sensed acceleration across and against the velocity, m/s²."""
        forward = self.velocity.unit()
        return self.acceleration.cross(forward).norm(), -self.acceleration.dot(forward)


class Onboard(eqx.Module):
    """What guidance knows before the flight: the nominal models, the mission and its own period.

    `period` is the time between guidance cycles (s). With `parachutes`, `stop` is the condition at
    which the first one is to open. If there is also a forecast wind, `target` is moved upwind by
    the drift predicted under the parachutes, from their `opening_altitude` (m).
    """

    planet: Planet
    atmosphere: AbstractAtmosphere
    vehicle: Vehicle
    target: Target | None
    stop: Stop
    limits: Limits
    period: float = eqx.field(static=True)
    parachutes: Named[Any] | None = None
    target_orbit: TargetOrbit | None = None
    opening_altitude: Scalar | None = None

    def range_to_target(self, navigation: Navigation) -> Scalar:
        """The geodesic distance from below the vehicle to the target, m."""
        target, here = self._target(), (navigation.latitude, navigation.longitude)
        return geodesic(self.planet, here, (target.latitude, target.longitude)).distance

    def heading_error(self, navigation: Navigation) -> Scalar:
        """The heading minus the great-circle bearing to the target, rad.

        The error is positive when the vehicle is heading to the right of the target.
        """
        course = self.course(navigation)
        velocity = navigation.velocity
        return safe.arctan2(velocity.dot(course.right), velocity.dot(course.forward))

    def course(self, navigation: Navigation) -> GreatCircle:
        """The great circle from the vehicle to the target."""
        return GreatCircle.toward(navigation.position, navigation.velocity, self.aim_point())

    def aim_point(self) -> Vector:
        """The target's position on the surface, planet-fixed, m."""
        target = self._target()
        return self.planet.position(target.latitude, target.longitude, 0 * target.latitude)

    def _target(self) -> Target:
        if self.target is None:
            raise InputError("this guidance law needs a target; give the scenario a [target]")
        return self.target


class Command(NamedTuple):
    """The output of one guidance cycle. Give every field except `bank` by keyword.

    These fields control the vehicle:

    - `bank` (rad) is positive to the right. The vehicle rolls to it the quicker way round.
    - `alpha` (rad) is the angle of attack. Without it, the vehicle flies at its trim.
    - `bank_rate` and `alpha_rate` (rad/s) ramp those commands until the next cycle.
    - `jettison` (s) is the time from now at which to shed a drag skirt. It takes effect only if it
      falls within this cycle.
    - `delay` comes from `parts.Switch.watch`. It changes no flight, and lets derivatives see a jump
      in the command move.

    These fields report on the law, and do not affect the motion:

    - `signals` maps names of your choice to numbers. Each becomes a column of the history, and its
      last value an output. Give the same names in every cycle. A NaN holds the value before it.
    - `phase` is the law's own phase number.
    - `evaluations` is the number of predictions that the law ran in this cycle.
    - `converged` is whether its corrector converged.
    - `planned` is whether it has a plan that reaches the target. If this is false in the last
      command, the flight ends with the status "no plan".
    - `saturated` is whether the bank is on a bound. By default, a bank within 5° of lift-up or
      lift-down counts as saturated.
    - `limited` is whether a path limit has held the bank back. Like `saturated` and `converged`, it
      is used to diagnose the cause of a miss.
    """

    bank: ScalarLike
    alpha: ScalarLike | None = None
    bank_rate: ScalarLike = 0.0
    alpha_rate: ScalarLike = 0.0
    phase: Count | int = 0
    evaluations: Count | int = 0
    converged: Flag | bool = True
    planned: Flag | bool = True
    saturated: Flag | bool | None = None
    limited: Flag | bool = False
    jettison: ScalarLike = math.inf
    delay: ScalarLike | None = None
    signals: Mapping[str, ScalarLike] | None = None


class AbstractGuidance(eqx.Module):
    """A guidance law: a pure function of its gains, its memory and what the vehicle knows.

    The law's fields are its gains. Its memory is any pytree of arrays (arrays nested in tuples,
    dicts or modules), and must keep the same shapes and types from cycle to cycle.

    A subclass may set these class variables to True:

    - `needs_target`: if the law is registered, a scenario with no target is refused.
    - `commands_alpha`: the law commands the angle of attack, so it may fly a vehicle with no trim.
    - `ignores_miss`: the law does not steer to the target, so a large miss raises no warning.
    """

    needs_target: ClassVar[bool] = False
    commands_alpha: ClassVar[bool] = False
    ignores_miss: ClassVar[bool] = False

    @property
    def standoff(self) -> ScalarLike:
        """The distance short of the target at which the law is designed to stop, m."""
        return 0.0

    def prepare(self, onboard: Onboard) -> Self:
        """Return the law that is to fly. Override this to build constant tables only once."""
        return self

    def init(self, onboard: Onboard, navigation: Navigation) -> Any:
        """The memory at entry; none by default."""
        return None

    @abc.abstractmethod
    def step(self, memory: Any, onboard: Onboard, navigation: Navigation) -> tuple[Command, Any]:
        """Run one guidance cycle, and return the command and the memory for the next cycle."""
