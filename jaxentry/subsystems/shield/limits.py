"""What a heat shield must stay within, and its failures."""

from jaxentry.numerics.types import Scalar
from jaxentry.sim.mission import Limits
from jaxentry.sim.status import Failure

BURNT_THROUGH = Failure(10, "the shield's outer layer ablated away; make it thicker")
NO_SURFACE_DATA = Failure(
    14, "the shield ablated at a pressure beyond its B' table; give a table that covers it"
)
SHIELD_LIMITS = {"surface_temperature": "K", "bondline_temperature": "K"}


class LimitsWithShield(Limits):
    """A flight's limits, and those on the peak temperatures of its shield, K."""

    surface_temperature: Scalar | None = None
    bondline_temperature: Scalar | None = None
