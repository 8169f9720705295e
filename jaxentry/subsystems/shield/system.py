"""A heat shield in flight, and in the heat soak that follows the flight. SI."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxentry.numerics import loops, safe
from jaxentry.numerics.types import Count, Flag, Scalar, ScalarLike
from jaxentry.sim.mission import Stop, Target
from jaxentry.sim.status import Ending
from jaxentry.sim.subsystem import AbstractRider, Concern, Interval, Outputs, View
from jaxentry.subsystems.shield import grid, response
from jaxentry.subsystems.shield.layer import Shield
from jaxentry.subsystems.shield.limits import BURNT_THROUGH, NO_SURFACE_DATA
from jaxentry.subsystems.shield.response import Response
from jaxentry.subsystems.shield.wall import Heating
from jaxentry.vehicle.heating import AbstractHeating, radiative_rate

OUTPUT_UNITS = {
    "peak_surface_temperature": "K",
    "peak_bondline_temperature": "K",
    "peak_bondline_time": "s",
    "peak_recession_rate": "m/s",
    "recession": "m",
    "shield_mass": "kg/m^2",
}
# The temperatures in the history, with their depths as fractions of the outer layer's remaining
# thickness.
STATIONS = {
    "surface_temperature": 0.0,
    "quarter_depth_temperature": 0.25,
    "half_depth_temperature": 0.5,
    "three_quarter_depth_temperature": 0.75,
    "bondline_temperature": 1.0,
}

# m/s. A flight that ends faster than this gets a warning, because it is still being heated: air
# brought to rest from this speed is at about 1,300 K.
_HOT_SPEED = 1500.0
# The shield sees only the mean heating of each guidance cycle. A flight with a brief heat pulse has
# a short integration step, so there is a warning if a cycle spans more than this many steps
# (counting a step as at most 1 s). The value is an empirical choice.
_MAX_STEPS_AVERAGED = 5

TOO_FAST = "too fast for the shield's steps, so its results may be wrong; raise shield.refinement"
_STOPPED_HOT = (
    f"ended above {_HOT_SPEED / 1e3:g} km/s, so the shield has not had all its heating; stop at a "
    "lower speed"
)
_PEAK_SMOOTHED = (
    "gave the shield only the mean heating of each guidance cycle, which may understate its peak "
    "surface temperature; shorten simulation.guidance_period"
)


def layer_output(name: str) -> str:
    return f"{name}_layer_temperature"


class Peaks(NamedTuple):
    surface: Scalar
    bondline: Scalar
    bondline_time: Scalar
    recession_rate: Scalar
    deeper: tuple[Scalar, ...]

    def including(self, now: Response, time: Scalar, recession_rate: Scalar) -> "Peaks":
        def highest(peak: Scalar, value: Scalar) -> Scalar:
            return jnp.where(value <= peak, peak, value)  # This form lets a NaN reach the outputs.

        return Peaks(
            surface=highest(self.surface, now.surface.temperature),
            bondline=highest(self.bondline, now.bondline_temperature),
            bondline_time=jnp.where(
                now.bondline_temperature > self.bondline, time, self.bondline_time
            ),
            recession_rate=highest(self.recession_rate, recession_rate),
            deeper=tuple(map(highest, self.deeper, now.deeper_temperatures)),
        )


class _Slow(NamedTuple):
    """The state that changes only between guidance cycles."""

    time: Scalar
    response: Response
    peaks: Peaks
    heating: Heating  # That of the latest guidance cycle.


class ShieldSystem(AbstractRider):
    """The `shield` under the true `heating` law, averaged over each guidance cycle."""

    shield: Shield
    heating: AbstractHeating
    guidance_period: float = eqx.field(static=True)
    flight_step: float = eqx.field(static=True)

    def init_slow(self, view: View) -> tuple[_Slow, None]:
        start = response.initial(self.shield)
        peaks = Peaks(
            surface=start.surface.temperature,
            bondline=start.bondline_temperature,
            bondline_time=view.time,
            recession_rate=0 * view.time,
            deeper=start.deeper_temperatures,
        )
        return _Slow(view.time, start, peaks, Heating.of_soak(0 * view.time)), None

    def after_cycle(self, view: View, interval: Interval) -> tuple[_Slow, None]:
        flow = interval.mean_flow
        total = jnp.maximum(safe.divide(interval.heat_load, interval.duration), 0)
        radiative = radiative_rate(self.heating, flow)
        radiative = 0 * total if radiative is None else jnp.minimum(radiative, total)
        heating = Heating.of_flight(self.shield, total - radiative, radiative, flow)
        count = self._steps_per_cycle

        def step(last: _Slow, duration: Scalar) -> _Slow:
            return self._advanced(last, heating, duration)

        steps = jnp.full(count, interval.duration / count)
        slow = step(view.slow, steps[0]) if count == 1 else loops.fold(step, view.slow, steps)
        slow = slow._replace(time=view.time)  # In float32, the sum of the steps would drift.
        return slow._replace(
            heating=safe.select(interval.duration > 0, heating, slow.heating)
        ), None

    def finish(self, end: View) -> _Slow:
        """Advance to the end of the flight, then through the soak, which has no heating."""
        latest, rest = end.slow.heating, end.time - end.slow.time
        steps = jnp.concatenate([rest[None], grid.soak_steps(self.shield)])

        def step(last: _Slow, item: tuple[Scalar, Flag]) -> _Slow:
            duration, in_flight = item
            heating = safe.select(in_flight, latest, Heating.of_soak(latest.pressure))
            theta = jnp.where(in_flight, 1, response.SOAK_THETA).astype(duration.dtype)
            return self._advanced(last, heating, duration, theta)

        return loops.fold(step, end.slow, (steps, jnp.arange(steps.size) == 0))

    def _advanced(
        self, last: _Slow, heating: Heating, duration: Scalar, theta: ScalarLike = 1.0
    ) -> _Slow:
        now = response.advance(self.shield, last.response, heating, duration, theta)
        time = last.time + duration
        rate = safe.divide(now.recession - last.response.recession, duration)
        peaks = last.peaks.including(now, last.time + theta * duration, rate)
        return last._replace(time=time, response=now, peaks=peaks)

    def output_units(self) -> dict[str, str]:
        return OUTPUT_UNITS | {f"peak_{layer_output(name)}": "K" for name, _ in self.shield.layers}

    def outputs(self, end: View, target: Target | None) -> dict[str, Scalar]:
        *peaks, deeper = end.slow.peaks
        # A layer is hottest at its front face.
        fronts = (*peaks[:2], *deeper)[: len(self.shield.stack)]
        values = *peaks, end.slow.response.recession, self.shield.mass, *fronts
        return dict(zip(self.output_units(), values, strict=True))

    def limits(self) -> dict[str, Scalar]:
        levels = {layer_output(name): x.max_temperature for name, x in self.shield.layers}
        return {name: level for name, level in levels.items() if level is not None}

    def history_units(self) -> dict[str, str]:
        return dict.fromkeys(STATIONS, "K") | {"recession": "m", "remaining_thickness": "m"}

    def history(self, view: View) -> dict[str, Scalar]:
        now, faces = view.slow.response, grid.faces(self.shield)
        centres, cells = (faces[:-1] + faces[1:]) / 2, np.arange(faces.size - 1)
        found = {}
        for name, depth in list(STATIONS.items())[1:-1]:
            fraction, cell = math.modf(np.interp(depth, centres, cells))
            front, back = now.temperature[int(cell)], now.temperature[int(cell) + 1]
            found[name] = front + fraction * (back - front)
        return found | {
            "surface_temperature": now.surface.temperature,
            "bondline_temperature": now.bondline_temperature,
            "recession": now.recession,
            "remaining_thickness": self.shield.outer.thickness - now.recession,
        }

    def status(self, end: View, stop: Stop, status: Count) -> Count:
        now = end.slow.response
        failure = jnp.where(jnp.isfinite(now.bondline_temperature), status, int(Ending.NOT_FINITE))
        burnt = response.has_burnt_through(self.shield, now)
        failure = jnp.where(burnt, BURNT_THROUGH.code, failure)
        failure = jnp.where(response.has_left_its_table(now), NO_SURFACE_DATA.code, failure)
        return jnp.where(status == int(Ending.FINISHED), failure, status)

    def concerns(self, columns: Outputs) -> Sequence[Concern]:
        speed, found = np.asarray(columns["speed"]), {}
        # A flight that leaves the atmosphere is expected to end at high speed.
        if "apoapsis_altitude" not in columns:
            found[_STOPPED_HOT] = speed > _HOT_SPEED
        fastest = response.max_recession_rate(self.guidance_period / self._steps_per_cycle)
        found[f"ablated {TOO_FAST}"] = np.asarray(columns["peak_recession_rate"]) > fastest
        if self.guidance_period > _MAX_STEPS_AVERAGED * min(self.flight_step, 1.0):
            found[_PEAK_SMOOTHED] = np.ones(speed.shape, bool)
        return [Concern(where, f"the flight {what}", what) for what, where in found.items()]

    @property
    def _steps_per_cycle(self) -> int:
        return math.ceil(self.guidance_period / response.max_step(self.shield) - 1e-9)
