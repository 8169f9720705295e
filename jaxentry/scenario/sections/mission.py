"""The schema of `[entry]`, `[target]`, `[target_orbit]`, `[stop]`, `[limits]`, `[simulation]`."""

import math
from typing import Annotated, Any, Literal, Self

import pydantic

from jaxentry.inputs.schema import (
    Angle,
    BankMagnitude,
    Duration,
    Elevation,
    Height,
    KeyProblem,
    Latitude,
    Length,
    Longitude,
    Positive,
    Quantity,
    Section,
    Speed,
    default,
)
from jaxentry.numerics.integrate import SOLVERS
from jaxentry.sim import setup as scenario

_DEFAULT_MAX_TIME = 4000.0  # s; an empirical choice, longer than a typical lifting entry.
_MIN_DEFAULT_STEP = 0.02  # s; an empirical floor, which limits the cost of a very steep entry.
# Empirical caps on the work in one flight, so that a mistyped time or period is refused.
_MAX_CYCLES, _MAX_STEPS = 10**6, 10**8
# A smaller tolerance would be lost in the rounding error of float64, or of float32.
_MIN_TOLERANCE, _MIN_FLOAT32_TOLERANCE = 1e-14, 1e-6


class Entry(Section):
    altitude: Height
    """The geodetic altitude at the start of the flight."""
    latitude: Latitude
    """The geodetic latitude at the start of the flight."""
    longitude: Longitude
    """The longitude at the start of the flight, positive east."""
    speed: Annotated[float, Quantity("m/s", least=0, most=1e5)]
    """The initial speed relative to the rotating planet."""
    flight_path_angle: Elevation
    """The initial angle of the planet-relative velocity above the horizon; negative in descent."""
    heading: Angle
    """The initial direction of the planet-relative velocity, clockwise from north."""
    bank: Angle | None = None
    """The initial bank angle; if omitted, the vehicle starts at the first commanded bank."""
    bank_rate: Annotated[float, Quantity("rad/s")] | None = None
    """The initial bank rate, positive to the right; it needs `vehicle.bank_limits`."""


class Target(Section):
    latitude: Latitude
    """The geodetic latitude of the target."""
    longitude: Longitude
    """The longitude of the target, positive east."""


class Stop(Section):
    speed: Speed | None = None
    """The flight finishes when its planet-relative speed falls through this value."""
    altitude: Height | None = None
    """The flight finishes when it descends through this altitude."""
    time: Duration | None = None
    """The flight finishes at this time after entry."""
    skip_altitude: Length = default("130 km")
    """The flight fails as a skip-out if it climbs through this altitude, unless it has an
    `exit_altitude`."""
    mach: Positive | None = None
    """The flight finishes when its Mach number falls through this value."""
    dynamic_pressure: Annotated[float, Quantity("Pa", above=0)] | None = None
    """The flight finishes when its dynamic pressure falls through this value, other than on
    the climb of a skip."""
    exit_altitude: Length | None = None
    """The flight finishes when it climbs through this altitude, as an aerocapture does."""
    ground: Height | None = None
    """The altitude of the ground; if omitted, it is zero, or `stop.altitude` if that is lower."""

    @pydantic.model_validator(mode="after")
    def _some_stop(self) -> Self:
        ends = self.speed, self.altitude, self.time, self.mach, self.dynamic_pressure
        if self.ground is not None and self.altitude is not None and self.altitude < self.ground:
            raise KeyProblem("altitude", "is below stop.ground; raise it, or lower stop.ground")
        if all(end is None for end in (*ends, self.exit_altitude)):
            raise ValueError('nothing ends the flight; give speed, altitude or time, as "600 s"')
        return self


class TargetOrbit(Section):
    apoapsis_altitude: Length
    """The apoapsis of the target orbit, as a height above the planet's equatorial radius."""
    periapsis_altitude: Length
    """The periapsis of the target orbit, as a height above the planet's equatorial radius."""
    inclination: BankMagnitude | None = None
    """The inclination of the target orbit; if omitted, any orbital plane is accepted."""

    @pydantic.model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.periapsis_altitude > self.apoapsis_altitude:
            raise KeyProblem("periapsis_altitude", "is above apoapsis_altitude; lower it")
        return self


class Limits(Section):
    heat_rate: Annotated[float, Quantity("W/m^2", above=0)] | None = None
    """The maximum heat rate at the stagnation point."""
    heat_load: Annotated[float, Quantity("J/m^2", above=0)] | None = None
    """The maximum heat load, which is the heat rate integrated over the flight."""
    load: Annotated[float, Quantity("g", above=0)] | None = None
    """The maximum load factor, which is the magnitude of the sensed acceleration."""
    normal_load: Annotated[float, Quantity("g", above=0)] | None = None
    """The maximum aerodynamic load along the vehicle's normal axis."""
    dynamic_pressure: Annotated[float, Quantity("Pa", above=0)] | None = None
    """The maximum dynamic pressure."""
    miss: Length | None = None
    """The maximum miss distance, measured from the point at which the guidance law aims to stop."""
    sink_rate: Speed | None = None
    """The maximum rate of descent at the end of the flight."""
    surface_temperature: Annotated[float, Quantity("K", above=0)] | None = None
    """The maximum temperature of the heat shield's outer surface."""
    bondline_temperature: Annotated[float, Quantity("K", above=0)] | None = None
    """The maximum temperature at the bondline, which is behind the heat shield's first layer."""


class Simulation(Section):
    step: Duration | None = None
    """The integration step of the true flight; if omitted, it is chosen to fit both periods and to
    resolve the peaks of load and heating."""
    guidance_period: Duration = default("2 s")
    """The time between calls to the guidance law."""
    control_period: Duration = default("0.1 s")
    """The time between updates of the attitude controller; it must divide `guidance_period`."""
    max_time: Duration | None = None
    """The time at which an unfinished flight ends as timed out; if omitted, it is 4,000 s, or long
    enough for `stop.time`."""
    solver: Literal[*SOLVERS] = "rk4"  # pyright: ignore[reportInvalidTypeForm]
    """The explicit Runge–Kutta method that integrates the true flight."""
    tolerance: Annotated[float, Quantity("1", least=_MIN_TOLERANCE, most=0.01)] | None = None
    """The relative and absolute error tolerance for adaptive substeps within each step; if omitted,
    there is no error control."""
    precision: Literal["float64", "float32"] = "float64"
    """The floating-point type in which the flight is computed."""
    moving_switches: pydantic.StrictBool = True
    """Whether derivatives include the mean effect of a reversal or a change of phase coming sooner
    or later; if false, they are the exact slopes of one flight."""

    @pydantic.field_validator("solver", mode="before")
    @classmethod
    def _any_case(cls, name: Any) -> Any:
        return name.lower() if isinstance(name, str) else name

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.precision == "float32" and (self.tolerance or 1) < _MIN_FLOAT32_TOLERANCE:
            problem = f"float32 cannot meet it; give at least {_MIN_FLOAT32_TOLERANCE:g}"
            raise KeyProblem("tolerance", problem)
        if not _divides(self.control_period, self.guidance_period):
            raise KeyProblem("control_period", "must divide guidance_period; try a tenth of it")
        step = self._step()
        if not _divides(step, self.guidance_period):
            raise KeyProblem("step", f"must divide guidance_period, {self.guidance_period:g} s")
        if not (_divides(step, self.control_period) or _divides(self.control_period, step)):
            problem = f"must divide control_period, {self.control_period:g} s, or be a multiple"
            raise KeyProblem("step", problem)
        return self

    def _step(self, longest: float = 1.0) -> float:
        """The given step, or else the longest step up to `longest` (s) that fits both periods."""
        if self.step is not None:
            return self.step
        if self.control_period > longest:
            return self.control_period / math.ceil(self.control_period / longest)
        controls = round(self.guidance_period / self.control_period)
        # A step spans a whole number of control periods. The last bound keeps the search short.
        max_count = min(controls, int(longest / self.control_period + 1e-9), 10**4)
        count = max(n for n in range(1, max_count + 1) if controls % n == 0)
        return self.guidance_period * count / controls

    def span(self, stop: Stop) -> float:
        """The flight's time limit, s.

        By default it is rounded up to a multiple of `_DEFAULT_MAX_TIME`. The limit is fixed at
        compile time, so this lets scenarios with different stop times share one compiled program.
        """
        needed = (stop.time or 0) + self.guidance_period
        span = self.max_time or _DEFAULT_MAX_TIME * math.ceil(needed / _DEFAULT_MAX_TIME)
        finest = min(self._step(), self.control_period)
        if span / self.guidance_period > _MAX_CYCLES or span / finest > _MAX_STEPS:
            key = "stop.time" if span > _DEFAULT_MAX_TIME and not self.max_time else "simulation"
            raise KeyProblem(
                key,
                f"over {_MAX_CYCLES:,} guidance cycles or {_MAX_STEPS:,} steps; "
                "shorten the flight, or lengthen the periods in [simulation]",
            )
        return span

    def build(self, stop: Stop, longest_step: float = 1.0) -> scenario.Simulation:
        return scenario.Simulation(
            step=self._step(min(max(longest_step, _MIN_DEFAULT_STEP), 1.0)),
            guidance_period=self.guidance_period,
            control_period=self.control_period,
            max_time=self.span(stop),
            solver=self.solver,
            tolerance=self.tolerance,
            precision=self.precision,
            moving_switches=self.moving_switches,
        )


def _divides(part: float, whole: float) -> bool:
    ratio = whole / part
    return 0.5 < ratio < 1e15 and math.isclose(ratio, round(ratio), rel_tol=1e-9)
