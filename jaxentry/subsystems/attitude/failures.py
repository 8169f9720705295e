"""How a rigid body's flight can fail."""

from jaxentry.sim.status import Failure

TUMBLED = Failure(
    15,
    "the vehicle turned its back to the flow; move the centre of mass forward, add damping, "
    "or open a parachute sooner",
)
THRUSTERS_EMPTY = Failure(
    16, "the thrusters ran out of propellant; load more, or widen their dead bands"
)
NO_THRUSTERS = (
    "missing; a rigid body needs them to follow a law, so give their torque, arm, specific_impulse "
    "and propellant"
)
OWN_TRIM = "a rigid body finds its own trim, so a law cannot command its angle of attack"
