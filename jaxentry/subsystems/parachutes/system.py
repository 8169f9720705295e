"""A sequence of parachutes in flight. SI."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.named import Named
from jaxentry.numerics.types import Count, Flag, Scalar
from jaxentry.sim.events import Event
from jaxentry.sim.interface import Onboard
from jaxentry.sim.mission import Stop, Target
from jaxentry.sim.state import Body, Conditions
from jaxentry.sim.status import Ending
from jaxentry.sim.subsystem import AbstractActuator, Concern, Outputs, View
from jaxentry.sim.triggers import Trigger
from jaxentry.subsystems import occurrences
from jaxentry.subsystems.parachutes.canopy import Inflation, Parachute, opening
from jaxentry.subsystems.parachutes.concerns import UNOPENED, opening_concerns
from jaxentry.subsystems.parachutes.drift import aimed_upwind, opening_at_stop
from jaxentry.subsystems.parachutes.steering import steering_stop

# The max fraction of the speed that drag may remove in one substep of a steady descent, where
# gravity restores it. RK4 is stable up to 1.4.
_STEADY_SPEED_LOSS = 0.5
# The same limit while the vehicle slows or the canopy fills, and the max fractional growth of the
# diameter in one substep. Substeps this short resolve the peak load to about 0.3%.
_SLOWING_SPEED_LOSS, _MAX_GROWTH = 0.15, 0.06
_FILL_TOLERANCE = 1e-6  # s. A canopy with less filling time left than this counts as full.
# A vehicle within this height of the ground, m, has landed. Float32 resolves about a metre.
_LANDED = 5.0

Peaks = dict[str, Scalar]


class _Canopy(NamedTuple):
    """The parachute that is currently deployed. All values are zero before the first opens."""

    full_area: Scalar  # CD·A, m²
    inflation_time: Scalar
    inflation: Inflation


class ParachuteSystem(AbstractActuator):
    """The true `parachutes`, and the nominal ones that guidance knows (`expected`).

    Each parachute can open only after the one before, and releases it. Lift and guidance end at the
    first opening. The event named `released_by` releases whichever parachute is deployed, and no
    other opens after that event. The memory is the peak load under each parachute.
    """

    parachutes: Named[Parachute]
    expected: Named[Parachute] | None
    released_by: str | None = eqx.field(static=True, default=None)

    @property
    def first_opening(self) -> str:
        return opening(next(iter(self.parachutes))[0])

    @property
    def last_opening(self) -> str:
        return opening(list(self.parachutes)[-1][0])

    def init(self, zero: Scalar) -> tuple[None, Peaks]:
        return None, {name: zero for name, _ in self.parachutes}

    def events(self, memory: Peaks) -> Sequence[Event]:
        events, previous = [], None
        for name, parachute in self.parachutes:
            events.append(Event(opening(name), parachute.deploy, previous, before=self.released_by))
            for stage, (_, time) in enumerate(parachute.stages):
                events.append(Event(_disreef(name, stage), Trigger(delay=time), events[-1].name))
            previous = opening(name)
        return events

    def modify(self, view: View, body: Body) -> Body:
        canopy = self._canopy(view)
        area = canopy.full_area * canopy.inflation.diameter**2
        drops = ((view.events[opening(name)].happened, x.mass_drop) for name, x in self.parachutes)
        return body._replace(
            mass=body.mass - sum(jnp.where(opened, mass, 0) for opened, mass in drops),
            cl=jnp.where(self.stops_guidance(view), 0, body.cl),
            drag_area=area if body.drag_area is None else body.drag_area + area,
        )

    def max_step(self, view: View, conditions: Conditions) -> Scalar:
        """Limit the step, as a large canopy can halve the speed of a light body in milliseconds."""
        body, flow, canopy = conditions.body, conditions.flow, self._canopy(view)
        gravity, (diameter, goal) = view.planet.gravity_at(view.position.norm()), canopy.inflation

        def drag_rate(drag_area: Scalar) -> Scalar:
            """Drag acceleration over speed, 1/s, at no less than the terminal speed."""
            # A slower vehicle will soon reach its terminal speed, so the step must allow for it.
            per_metre = flow.density * drag_area / (2 * body.mass)
            return jnp.maximum(per_metre * flow.speed, safe.sqrt(per_metre * gravity))

        assert body.drag_area is not None
        rate = drag_rate(body.area * body.cd + body.drag_area)
        slowing_rate = (conditions.drag - gravity) / flow.speed
        when_full = 1 / jnp.maximum(rate / _STEADY_SPEED_LOSS, slowing_rate / _SLOWING_SPEED_LOSS)

        fill_time = jnp.maximum(canopy.inflation_time, _FILL_TOLERANCE)
        # The time in which a canopy that starts to fill from zero area halves the speed.
        halving_time = jnp.cbrt(3 * fill_time**2 / drag_rate(canopy.full_area))
        growth_time = _MAX_GROWTH * jnp.maximum(diameter * fill_time, halving_time)
        fill_time_left = (goal - diameter) * canopy.inflation_time
        when_filling = jnp.minimum(
            jnp.minimum(fill_time_left, growth_time), _SLOWING_SPEED_LOSS / rate
        )
        return jnp.where(fill_time_left > _FILL_TOLERANCE, when_filling, when_full)

    def update(self, view: View, conditions: Conditions) -> Peaks:
        load, peaks = conditions.load, view.memory
        return {
            name: jnp.where(out & (load > peaks[name]), load, peaks[name])
            for name, _, out in self._each(view)
        }

    def brief(self, onboard: Onboard) -> Onboard:
        end, stop = onboard.stop, steering_stop(onboard.stop, self.expected, onboard.vehicle)
        onboard = dataclasses.replace(onboard, stop=stop, parachutes=self.expected)
        if onboard.atmosphere.wind is None or onboard.target is None or self.expected is None:
            return onboard
        planned = ParachuteSystem(opening_at_stop(self.expected, stop), None)
        return aimed_upwind(onboard, planned, self.first_opening, end)

    def stops_guidance(self, view: View) -> Flag:
        return view.events[self.first_opening].happened

    def output_units(self) -> dict[str, str]:
        units = {}
        for event in (opening(name) for name, _ in self.parachutes):
            units |= occurrences.units(event) | {f"{event}_load": "g"}
        return units

    def outputs(self, end: View, target: Target | None) -> dict[str, Scalar]:
        found = {}
        for name, _ in self.parachutes:
            event = end.events[opening(name)]
            found |= occurrences.outputs(opening(name), event, end.planet, target)
            found[f"{opening(name)}_load"] = jnp.where(event.happened, end.memory[name], jnp.nan)
        return found

    def limits(self) -> dict[str, Scalar]:
        limits = {
            f"{opening(name)}_{output}": getattr(parachute, f"max_{output}")
            for name, parachute in self.parachutes
            for output in ("mach", "dynamic_pressure", "load")
        }
        return {name: limit for name, limit in limits.items() if limit is not None}

    def status(self, end: View, stop: Stop, status: Count) -> Count:
        last_opened = end.events[self.last_opening].happened
        failed = self.has_landed(end.planet.altitude(end.position), stop) & ~last_opened
        finished = status == int(Ending.FINISHED)
        return jnp.where(failed & finished, UNOPENED.code, status)

    def has_landed(self, altitude: Scalar, stop: Stop) -> Flag:
        """Whether a flight that ends at this altitude is on the ground.

        If `stop.ground` is not given, `stop.altitude` is taken as the altitude of the landing site,
        unless a parachute is nominally meant to open below it.
        """
        landed = altitude <= stop.ground_altitude + _LANDED
        if stop.ground is not None or stop.altitude is None:
            return landed
        at_site = altitude <= stop.altitude + _LANDED
        for _, parachute in self.expected or self.parachutes:
            for criteria in (parachute.deploy, parachute.deploy.all):
                if criteria is not None and criteria.altitude is not None:
                    at_site &= criteria.altitude > stop.altitude
        return landed | at_site

    def concerns(self, columns: Outputs) -> Sequence[Concern]:
        return list(opening_concerns(self.parachutes, columns))

    def _each(self, view: View) -> Iterator[tuple[str, Parachute, Flag]]:
        """Each parachute's name, the parachute, and whether it is the one currently deployed."""
        opened = [view.events[opening(name)].happened for name, _ in self.parachutes]
        released = [*opened[1:], jnp.array(False)]
        if self.released_by is not None:
            released = [gone | view.events[self.released_by].happened for gone in released]
        for (name, parachute), out, gone in zip(self.parachutes, opened, released, strict=True):
            yield name, parachute, out & ~gone

    def _canopy(self, view: View) -> _Canopy:
        zero = jnp.zeros_like(view.time)
        canopy = _Canopy(full_area=zero, inflation_time=zero, inflation=Inflation(zero, zero))
        for name, parachute, out in self._each(view):
            cuts = [view.events[_disreef(name, i)].time for i in range(len(parachute.stages))]
            inflation = parachute.inflation(view.time, view.events[opening(name)].time, cuts)
            own = _Canopy(parachute.drag_area, parachute.inflation_time, inflation)
            canopy = safe.select(out, own, canopy)
        return canopy


def _disreef(name: str, stage: int) -> str:
    return f"{name}_disreef_{stage}"
