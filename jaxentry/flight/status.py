"""How a flight ends."""

import enum


class Status(enum.IntEnum):
    """The value of `summary.status`. Traced code cannot raise, so a flight reports one of these."""

    FINISHED = 0
    SKIPPED_OUT = 1
    HIT_THE_GROUND = 2
    TIMED_OUT = 3
    NOT_FINITE = 4
    NO_PLAN = 5
    ESCAPED = 6
    NO_EXIT = 7

    @property
    def label(self) -> str:
        """The status as files and the command line spell it, such as "skipped out"."""
        return self.name.lower().replace("_", " ")

    @property
    def advice(self) -> str:
        """What happened, and what to try."""
        return _ADVICE[self]


_ADVICE = {
    Status.NO_PLAN: "the planner cannot reach the target, and its nearest plan was flown; "
    "move the target or the entry",
    Status.FINISHED: "the flight reached its stop",
    Status.SKIPPED_OUT: "the vehicle climbed through stop.skip_altitude; "
    "try a steeper entry or a larger bank",
    Status.HIT_THE_GROUND: "the vehicle reached the ground before its stop; "
    "try a smaller bank, or set stop.altitude (or stop.ground, for a site below the datum)",
    Status.ESCAPED: "the vehicle left the atmosphere too fast to be in orbit; try a steeper entry",
    Status.NO_EXIT: "the vehicle never climbed back to stop.exit_altitude; try a shallower entry",
    Status.TIMED_OUT: "no stop was reached; check [stop], or raise simulation.max_time",
    Status.NOT_FINITE: "the state or a command became NaN or infinite, or the integration "
    "unstable; check the vehicle and the law, or shorten simulation.step",
}
