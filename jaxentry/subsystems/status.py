"""Every status of a flight: the core's endings, and the subsystems' failures."""

import enum

from jaxentry.sim.status import ADVICE, Ending
from jaxentry.subsystems.attitude.failures import THRUSTERS_EMPTY, TUMBLED
from jaxentry.subsystems.engine.concerns import CRASHED, NO_PROPELLANT, UNLIT
from jaxentry.subsystems.parachutes.concerns import UNOPENED
from jaxentry.subsystems.shield.limits import BURNT_THROUGH, NO_SURFACE_DATA

_FAILURES = UNOPENED, BURNT_THROUGH, NO_SURFACE_DATA, NO_PROPELLANT, UNLIT, CRASHED
_FAILURES += TUMBLED, THRUSTERS_EMPTY
_ADVICE: dict[int, str] = dict([*ADVICE.items(), *_FAILURES])


@enum.unique
class Status(enum.IntEnum):
    """The value of `summary.status`. Traced code cannot raise, so a flight reports one of these."""

    # A label can have at most 16 characters, which is the width of its column in a sweep's store.
    FINISHED = Ending.FINISHED
    SKIPPED_OUT = Ending.SKIPPED_OUT
    HIT_THE_GROUND = Ending.HIT_THE_GROUND
    TIMED_OUT = Ending.TIMED_OUT
    NOT_FINITE = Ending.NOT_FINITE
    NO_PLAN = Ending.NO_PLAN
    ESCAPED = Ending.ESCAPED
    NO_EXIT = Ending.NO_EXIT
    CHUTE_UNOPENED = UNOPENED.code
    TOO_MANY_STEPS = Ending.TOO_MANY_STEPS
    BURNT_THROUGH = BURNT_THROUGH.code
    NO_PROPELLANT = NO_PROPELLANT.code
    ENGINE_UNLIT = UNLIT.code
    CRASHED = CRASHED.code
    NO_SURFACE_DATA = NO_SURFACE_DATA.code
    TUMBLED = TUMBLED.code
    THRUSTERS_EMPTY = THRUSTERS_EMPTY.code

    @property
    def label(self) -> str:
        """The status as files and the command line spell it, such as "skipped out"."""
        return self.name.lower().replace("_", " ")

    @property
    def advice(self) -> str:
        """What happened, and what to try."""
        return _ADVICE[self]
