"""The scenario keys under `[attitude]` and `[thrusters]`."""

from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic

from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import (
    Angle,
    AngularRate,
    Duration,
    Elevation,
    KeyProblem,
    Length,
    Number,
    Offset,
    Quantity,
    Section,
    array,
    default,
)
from jaxentry.subsystems.attitude import body, thrusters
from jaxentry.vehicle.aerodynamics import TabulatedAerodynamics
from jaxentry.vehicle.vehicle import Vehicle

_Three = pydantic.Field(min_length=3, max_length=3)
_MaxAngle = Annotated[float, Quantity("rad", above=0, most=180)]
# An axisymmetric body has no lift at zero angle of attack, and a moment there only from a reference
# point that is off its axis. These are the most that is accepted, as fractions of the drag.
_MAX_LIFT_AT_ZERO, _MAX_MOMENT_AT_ZERO = 0.05, 0.15


class Inertia(Quantity):
    """A key that takes three moments of inertia, or the rows of the whole tensor."""

    def parse(self, value: Any) -> Any:
        if not isinstance(value, list):
            return super().parse(value)
        return [self.parse(x) for x in value]


class Damping(Section):
    """`[attitude.damping]`. Each is per radian of rate × `vehicle.length` ÷ twice the airspeed."""

    roll: Number | None = None
    """The roll damping derivative Clp; if omitted, it is the table's column, or else zero."""
    pitch: Number | None = None
    """The pitch damping derivative Cmq; if omitted, it is the table's column, or else zero."""
    yaw: Number | None = None
    """The yaw damping derivative Cnr; if omitted, it is the table's column, or else the pitch's."""
    scale: Number = 1.0
    """A factor on all three derivatives."""

    def build(self, columns: dict[str, body.DampingTable]) -> body.Damping:
        tables = {axis: x for axis, x in columns.items() if getattr(self, axis) is None}
        constants = {x: array(getattr(self, x) or 0) for x in ("roll", "pitch") if x not in tables}
        return self.build_as(body.Damping, tables=tables, **constants)


class Lateral(Section):
    """`[attitude.lateral]`. Each is per radian of sideslip, and refers to `vehicle.length`."""

    side_force: Number
    """The slope of the side force coefficient in body axes, CYβ."""
    roll: Number
    """The slope of the rolling moment coefficient, Clβ."""
    yaw: Number
    """The slope of the yawing moment coefficient, Cnβ, which is positive if the body is stable."""


class Attitude(Section):
    """How the vehicle turns. Its axes are x forward, y to the right and z down."""

    model: Literal["prescribed", "rigid-body"] = "prescribed"
    """Whether the attitude simply follows the command, or is that of a rigid body."""
    inertia: Annotated[Any, Inertia("kg m^2")] | None = None
    """The moments of inertia about x, y and z, or the three rows of the whole tensor."""
    cg_right: Offset = default("0 m")
    """How far the centre of gravity lies to the right of the moment reference point."""
    alpha: Angle | None = None
    """The angle of attack at entry; if omitted, it is the trim angle."""
    sideslip: Elevation = default("0 deg")
    """The sideslip at entry, which is positive with the flow from the right."""
    rates: Annotated[list[Annotated[float, Quantity("rad/s")]], _Three] = default(3 * ["0 deg/s"])
    """The roll, pitch and yaw rates at entry, in body axes and against inertial space."""
    stability: Number | None = None
    """The slope Cmα per radian, for a vehicle that has no table of Cm; it is negative if stable."""
    damping: Damping = default({})
    """The aerodynamic damping of the rates."""
    lateral: Lateral | None = None
    """The effects of sideslip on a body that is not axisymmetric."""
    max_total_alpha: _MaxAngle | None = None
    """The limit on the total angle of attack."""
    max_final_alpha: _MaxAngle | None = None
    """The limit on the total angle of attack when a parachute opens or the rigid flight ends."""
    max_final_rate: AngularRate | None = None
    """The limit on the body's angular speed at that same instant."""

    @pydantic.model_validator(mode="after")
    def _possible(self) -> Self:
        if "model" not in self.model_fields_set and self.model_fields_set:
            raise KeyProblem("model", 'missing; these keys need model = "rigid-body"')
        if self.model == "prescribed":
            return self
        if self.inertia is None:
            raise KeyProblem("inertia", "missing; a rigid body needs its moments of inertia")
        given = np.array(self.inertia, object)
        if given.shape not in ((3,), (3, 3)) or not all(np.isscalar(x) for x in given.flat):
            raise KeyProblem("inertia", "give three moments, or three rows of three")
        tensor = (np.diag(given) if given.ndim == 1 else given).astype(float)
        if np.abs(tensor - tensor.T).max() > 0.01 * tensor.max():
            raise KeyProblem("inertia", "is not symmetric; check the products of inertia")
        least, middle, most = np.linalg.eigvalsh(tensor)
        if least <= 0 or most > 1.05 * (least + middle):
            problem = "each principal moment must be positive, and no more than the other two"
            raise KeyProblem("inertia", f"is that of no real body; {problem}")
        return self

    def build(self, vehicle: Vehicle, damping: dict[str, body.DampingTable]) -> body.RigidBody:
        self._check_aerodynamics(vehicle)
        lateral = self.lateral and self.lateral.build_as(body.Lateral)
        return self.build_as(body.RigidBody, damping=self.damping.build(damping), lateral=lateral)

    def _check_aerodynamics(self, vehicle: Vehicle) -> None:
        aero, moment, angles = vehicle.aero, None, np.zeros(1)
        if isinstance(aero, TabulatedAerodynamics):
            angles = np.asarray(aero.alpha)
            lift, drag, moment = (
                None
                if x is None
                else np.array([np.interp(0, angles, row) for row in np.asarray(x)])
                for x in (aero.cl, aero.cd, aero.cm)
            )
        else:
            lift, drag = (np.ravel(getattr(aero, x))[:1] for x in ("cl", "cd"))
        name = "vehicle.aero" if isinstance(aero, TabulatedAerodynamics) else "vehicle"
        if moment is not None and self.stability is not None:
            raise InputError("attitude.stability: conflicts with the table's Cm; remove it")
        if moment is None and self.stability is None and np.any(drag):
            raise InputError(
                f"{name}: has no Cm by angle of attack, which a rigid body needs; give a table "
                "with it, or give its slope as attitude.stability"
            )
        if self.lateral is not None:
            return
        if not angles[0] <= 0 <= angles[-1]:
            problem = "does not reach zero angle of attack"
        elif np.any(np.abs(lift) > _MAX_LIFT_AT_ZERO * drag):  # pyright: ignore
            problem = "has lift at zero angle of attack"
        elif moment is not None and np.any(np.abs(moment) > _MAX_MOMENT_AT_ZERO * drag):  # pyright: ignore
            problem = "has a large Cm at zero angle of attack"
        else:
            return
        raise InputError(
            f"{name}: {problem}, so it is not a capsule's table by total angle; give one, such as "
            'aero = "apollo-capsule", or the effects of sideslip under [attitude.lateral]'
        )


class Thrusters(Section):
    """A rigid body's attitude thrusters. Each list is for roll, pitch and yaw."""

    torque: Annotated[list[Annotated[float, Quantity("N m", least=0)]], _Three]
    """The max torque about each axis."""
    arm: Length
    """The thrusters' moment arm, which turns a torque into a thrust."""
    specific_impulse: Duration
    """The specific impulse, which sets the propellant mass flow for a given thrust."""
    propellant: Annotated[float, Quantity("kg", above=0)]
    """The mass of usable propellant, which is counted as part of `vehicle.mass`."""
    dead_band: Annotated[float, Quantity("rad", least=0, most=90)] = default("2 deg")
    """The error of bank, to either side, that is not corrected."""
    rate_dead_band: Annotated[list[Annotated[float, Quantity("rad/s", least=0)]], _Three] = default(
        3 * ["2 deg/s"]
    )
    """The error in each rate that is not damped."""
    max_rate: AngularRate = default("20 deg/s")
    """The fastest bank rate that is commanded."""
    response_time: Annotated[float, Quantity("s", least=0.01)] = default("0.25 s")
    """The time constant with which an error of rate is removed, while there is torque to spare."""

    def build(self) -> thrusters.Thrusters:
        return self.build_as(thrusters.Thrusters)
