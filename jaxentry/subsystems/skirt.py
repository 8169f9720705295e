"""A drag skirt, which guidance jettisons. Its only key is `vehicle.jettison_ratio`."""

from collections.abc import Sequence

import jax.numpy as jnp

from jaxentry.numerics.types import Scalar
from jaxentry.sim.events import Event
from jaxentry.sim.state import Body, Goal
from jaxentry.sim.subsystem import AbstractActuator, View
from jaxentry.sim.triggers import NEVER, Trigger

_JETTISON = "jettison"


class DragSkirt(AbstractActuator):
    """A skirt whose jettison multiplies the ballistic coefficient by `ratio`.

    Its memory is the jettison time that guidance has commanded, or `NEVER` if no jettison is due in
    the current guidance cycle.
    """

    ratio: Scalar

    def init(self, zero: Scalar) -> tuple[None, Scalar]:
        return None, zero + NEVER

    def take_command(self, view: View, goal: Goal, period: float) -> Scalar:
        return jnp.where(goal.jettison < period, view.time + goal.jettison, NEVER)

    def events(self, memory: Scalar) -> Sequence[Event]:
        return [Event(_JETTISON, Trigger(time=memory))]

    def modify(self, view: View, body: Body) -> Body:
        shed = view.events[_JETTISON].happened
        return body._replace(area=jnp.where(shed, body.area / self.ratio, body.area))
