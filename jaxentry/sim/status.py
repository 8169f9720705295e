"""How a flight ends. Traced code cannot raise, so a flight reports a status code instead."""

import enum
from typing import NamedTuple


class Ending(enum.IntEnum):
    """The statuses that any flight can have. A subsystem adds its own, each as a `Failure`."""

    FINISHED = 0
    SKIPPED_OUT = 1
    HIT_THE_GROUND = 2
    TIMED_OUT = 3
    NOT_FINITE = 4
    NO_PLAN = 5
    ESCAPED = 6
    NO_EXIT = 7
    TOO_MANY_STEPS = 9


class Failure(NamedTuple):
    """A subsystem's own status code, and what to tell the user: what happened, and what to try."""

    code: int
    advice: str


ADVICE = {
    Ending.FINISHED: "the flight reached its stop",
    Ending.SKIPPED_OUT: "the vehicle climbed through stop.skip_altitude; "
    "try a steeper entry or a larger bank",
    Ending.HIT_THE_GROUND: "the vehicle reached the ground before its stop; "
    "try a smaller bank, or set stop.altitude (or stop.ground, for a site below the datum)",
    Ending.TIMED_OUT: "no stop was reached; check [stop], or raise simulation.max_time",
    Ending.NOT_FINITE: "the state or a command became NaN or infinite, or the integration "
    "unstable; check the vehicle and the law, or shorten simulation.step",
    Ending.NO_PLAN: "the planner cannot reach the target, and its nearest plan was flown; "
    "move the target or the entry",
    Ending.ESCAPED: "the vehicle left the atmosphere too fast to be in orbit; try a steeper entry",
    Ending.NO_EXIT: "the vehicle never climbed back to stop.exit_altitude; try a shallower entry",
    Ending.TOO_MANY_STEPS: "one step needed too many substeps; shorten simulation.step, or "
    "loosen simulation.tolerance, or choose a simulation.solver of higher order",
}
