"""How a flight ends."""

import enum


class Status(enum.IntEnum):
    """The value of `summary.status`. Traced code cannot raise, so a flight reports one of these."""

    # A label can have at most 16 characters, which is the width of its column in a sweep's store.
    FINISHED = 0
    SKIPPED_OUT = 1
    HIT_THE_GROUND = 2
    TIMED_OUT = 3
    NOT_FINITE = 4
    NO_PLAN = 5
    ESCAPED = 6
    NO_EXIT = 7
    CHUTE_UNOPENED = 8
    TOO_MANY_STEPS = 9
    BURNT_THROUGH = 10
    NO_PROPELLANT = 11
    ENGINE_UNLIT = 12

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
    Status.CHUTE_UNOPENED: "the vehicle came down with a parachute unopened; check its `deploy`, "
    "whose Mach number, speed, altitude, pressure, load or range must be crossed from above",
    Status.TOO_MANY_STEPS: "one step needed too many substeps; shorten simulation.step, or "
    "loosen simulation.tolerance, or choose a simulation.solver of higher order",
    Status.BURNT_THROUGH: "the shield's outer layer ablated away; make it thicker",
    Status.NO_PROPELLANT: "the engine ran out of propellant above the ground; load more, or "
    "light it lower",
    Status.ENGINE_UNLIT: "the vehicle came down with its engine unlit; check engine.ignite, whose "
    "altitude is above the datum and not above the site, and must be crossed from above",
    Status.NOT_FINITE: "the state or a command became NaN or infinite, or the integration "
    "unstable; check the vehicle and the law, or shorten simulation.step",
}
