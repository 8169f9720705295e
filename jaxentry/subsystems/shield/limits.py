"""What a heat shield must stay within, and its failure."""

from jaxentry.numerics.types import Scalar
from jaxentry.sim.mission import Limits
from jaxentry.sim.status import Failure

BURNT_THROUGH = Failure(10, "the shield's outer layer ablated away; make it thicker")
SHIELD_LIMITS = {"surface_temperature": "K", "bondline_temperature": "K"}


class LimitsWithShield(Limits):
    """A flight's limits, and those on the peak temperatures of its shield, K."""

    surface_temperature: Scalar | None = None
    bondline_temperature: Scalar | None = None
