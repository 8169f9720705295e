"""Separations in flight. SI."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp

from jaxentry.numerics import safe
from jaxentry.numerics.named import Named
from jaxentry.numerics.types import Scalar
from jaxentry.sim.events import Event
from jaxentry.sim.mission import Target
from jaxentry.sim.state import Body
from jaxentry.sim.subsystem import AbstractActuator, Concern, Outputs, View
from jaxentry.sim.triggers import Trigger
from jaxentry.subsystems import occurrences


class Separation(eqx.Module):
    """One part that leaves the vehicle. `keys.Separation` describes the fields."""

    when: Trigger
    mass: Scalar
    area: Scalar | None
    cd: Scalar | None


class SeparationSystem(AbstractActuator):
    """The separations of one flight. Each part leaves on its own trigger.

    A trigger's `delay` counts from the event named `delay_from`, or from entry if that is None.
    `cd_scale` is the vehicle's, and also multiplies any new drag coefficient.
    """

    parts: Named[Separation]
    cd_scale: Scalar
    delay_from: str | None = eqx.field(static=True)

    def events(self, memory: None) -> Sequence[Event]:
        return [
            Event(separation(name), x.when, delay_from=self.delay_from) for name, x in self.parts
        ]

    def modify(self, view: View, body: Body) -> Body:
        events = [(part, view.events[separation(name)]) for name, part in self.parts]
        dropped = sum(jnp.where(event.happened, part.mass, 0) for part, event in events)

        def latest(key: str, scale: Scalar | float) -> Scalar:
            """The value set by the most recent separation, whatever their order in the file."""
            value, since = getattr(body, key), -1.0
            for part, event in events:
                new = getattr(part, key)
                if new is not None:
                    later = event.happened & (event.time >= since)
                    value, since = safe.select(later, (scale * new, event.time), (value, since))
            return value

        area, cd = latest("area", 1.0), latest("cd", self.cd_scale)
        return body._replace(mass=body.mass - dropped, area=area, cd=cd)

    def output_units(self) -> dict[str, str]:
        return {
            k: x for name, _ in self.parts for k, x in occurrences.units(separation(name)).items()
        }

    def outputs(self, end: View, target: Target | None) -> dict[str, Scalar]:
        found = {}
        for event in (separation(name) for name, _ in self.parts):
            found |= occurrences.outputs(event, end.events[event], end.planet, target)
        return found

    def concerns(self, columns: Outputs) -> Sequence[Concern]:
        return [
            Concern(
                occurrences.never_happened(separation(name), columns),
                f"the separation {name} never happened",
                f"never made the separation {name}",
            )
            for name, _ in self.parts
        ]


def separation(name: str) -> str:
    """The name of a part's separation event, which is also the prefix of its outputs."""
    return f"{name}_separation"
