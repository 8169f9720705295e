"""The scenario keys under `[navigation]`."""

from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic

from jaxentry.inputs.errors import suggest
from jaxentry.inputs.schema import (
    Height,
    KeyProblem,
    Length,
    NonNegative,
    Offset,
    Positive,
    Quantity,
    Section,
    Speed,
    Velocity,
    array,
    default,
)
from jaxentry.sim.sensors import NavigationError
from jaxentry.subsystems.navigation import sensors
from jaxentry.subsystems.navigation.inertial import STATES

# The default `filter_period`, s. A filter step is costly, and a tactical-grade unit drifts by only
# metres in this time.
_FILTER_PERIOD = 10.0

# The makers' values for Northrop Grumman's LN-200S and Honeywell's HG1700 and HG9900. Where we
# found no value for a unit, it takes that of the LN-200S. The misalignments (`attitude`) are our
# estimates.
_LN_200S = {
    "accelerometer_bias": "300 µg",
    "accelerometer_scale": "300 ppm",
    "accelerometer_noise": "35 µg/√Hz",
    "gyro_bias": "1 deg/h",
    "gyro_noise": "0.07 deg/√h",
    "attitude": "0.1 deg",
}
_HG1700 = _LN_200S | {
    "accelerometer_bias": "1000 µg",
    "accelerometer_noise": "34 µg/√Hz",
    "gyro_noise": "0.125 deg/√h",
}
_HG9900 = _LN_200S | {
    "accelerometer_bias": "25 µg",
    "accelerometer_scale": "100 ppm",
    "gyro_bias": "0.0035 deg/h",
    "gyro_noise": "0.002 deg/√h",
    "attitude": "0.01 deg",
}
GRADES = {
    "tactical": _LN_200S,
    "navigation": _HG9900,
    "ln-200s": _LN_200S,
    "hg1700": _HG1700,
    "hg9900": _HG9900,
}


class Imu(Section):
    """The errors of an inertial measurement unit (IMU).

    The upper bounds keep the errors small enough for the linear error model, and catch a value that
    is given in the wrong units.
    """

    grade: Literal[*GRADES] | None = None  # pyright: ignore[reportInvalidTypeForm]
    """A built-in inertial unit, whose values are used for any errors that you do not give."""
    position: Annotated[float, Quantity("m", least=0, most=1e5)] = default("0 m")
    """The standard deviation of the inertial unit's position error at entry, on each axis."""
    velocity: Annotated[float, Quantity("m/s", least=0, most=500)] = default("0 m/s")
    """The standard deviation of the inertial unit's velocity error at entry, on each axis."""
    attitude: Annotated[float, Quantity("rad", least=0, most=5)] = default("0 deg")
    """The standard deviation of the inertial unit's misalignment at entry, about each axis."""
    accelerometer_bias: Annotated[float, Quantity("m/s^2", least=0, most=1)] = default("0 µg")
    """The standard deviation of each accelerometer's constant bias."""
    accelerometer_scale: Annotated[float, Quantity("1", least=0, most=0.1)] = 0.0
    """The standard deviation of each accelerometer's constant scale factor error."""
    accelerometer_noise: Annotated[float, Quantity("m/s^1.5", least=0, most=1)] = default(
        "0 µg/√Hz"
    )
    """The density of each accelerometer's white noise, also called velocity random walk."""
    gyro_bias: Annotated[float, Quantity("rad/s", least=0, most=0.1)] = default("0 deg/h")
    """The standard deviation of each gyro's constant bias, or drift rate."""
    gyro_noise: Annotated[float, Quantity("rad/s^0.5", least=0, most=0.2)] = default("0 deg/√h")
    """The density of each gyro's white noise, also called angle random walk."""

    @pydantic.model_validator(mode="before")
    @classmethod
    def _with_grade(cls, table: Any) -> Any:
        if table == {}:
            raise ValueError('give a grade, such as "tactical", or some of its errors')
        if not isinstance(table, dict) or "grade" not in table:
            return table
        grade = str(table["grade"]).lower()
        if grade not in GRADES:
            raise KeyProblem("grade", f"unknown grade {table['grade']!r}; {suggest(grade, GRADES)}")
        return GRADES[grade] | table | {"grade": grade}

    def build(self) -> sensors.Imu:
        return self.build_as(sensors.Imu, draws=np.zeros(STATES + sensors.SEED_DRAWS))


class Gnss(Section):
    """A satellite navigation (GNSS) receiver, whose fixes correct the inertial unit."""

    position: Length
    """The standard deviation of the position error of one satellite fix, on each axis."""
    velocity: Speed | None = None
    """The standard deviation of the velocity error of one satellite fix, on each axis; without it,
    a fix gives only the position.
    """
    blackout: list[Height] | None = None
    """The two true altitudes between which there are no satellite fixes."""

    @pydantic.model_validator(mode="after")
    def _two_ends(self) -> Self:
        if self.blackout is not None and len(self.blackout) != 2:
            raise KeyProblem("blackout", 'give the altitudes of its ends, as ["40 km", "80 km"]')
        return self

    def build(self) -> sensors.Gnss:
        return self.build_as(sensors.Gnss, draws=np.zeros(sensors.SEED_DRAWS))


class Altimeter(Section):
    """An altimeter, with an optional Doppler radar, whose readings correct the inertial unit."""

    error: Length
    """The standard deviation of the error in one altitude reading."""
    below: Height
    """The true altitude below which the altimeter works, above the datum and not the ground."""
    velocity: Speed | None = None
    """The standard deviation, on each axis, of the error in a Doppler radar's reading of ground
    velocity; without it, only the altitude is read.
    """

    def build(self) -> sensors.Altimeter:
        return self.build_as(sensors.Altimeter, draws=np.zeros(sensors.SEED_DRAWS))


class Navigation(Section):
    """Constant navigation errors, and the sensors of an aided inertial navigation system."""

    east: Offset = default("0 m")
    """A constant error in the eastward position, as the navigated value minus the true one."""
    north: Offset = default("0 m")
    """A constant error in the northward position, as the navigated value minus the true one."""
    up: Offset = default("0 m")
    """A constant error in the upward position, as the navigated value minus the true one."""
    east_speed: Velocity = default("0 m/s")
    """A constant error in the eastward velocity, as the navigated value minus the true one."""
    north_speed: Velocity = default("0 m/s")
    """A constant error in the northward velocity, as the navigated value minus the true one."""
    up_speed: Velocity = default("0 m/s")
    """A constant error in the upward velocity, as the navigated value minus the true one."""
    drift: NonNegative = 0.0
    """The fraction of the constant velocity error that accumulates as a position error."""
    acceleration_scale: Positive = 1.0
    """A factor that multiplies the sensed acceleration and load."""
    imu: Imu | None = None
    """The inertial measurement unit, whose errors are drawn for each sample of a sweep."""
    gnss: Gnss | None = None
    """A satellite navigation receiver that aids the inertial unit."""
    altimeter: Altimeter | None = None
    """An altimeter, with an optional Doppler radar, that aids the inertial unit."""
    # The upper bound keeps a filter step far shorter than the Schuler period (84 min at Earth).
    filter_period: Annotated[float, Quantity("s", above=0, most=60)] | None = None
    """The time between filter updates, rounded down to whole guidance cycles; by default 10 s."""

    @pydantic.model_validator(mode="after")
    def _has_imu(self) -> Self:
        needing = [x for x in ("gnss", "altimeter", "filter_period") if x in self.model_fields_set]
        if self.imu is None and needing:
            problem = (
                f'missing; navigation.{needing[0]} needs one, such as {{ grade = "tactical" }}'
            )
            raise KeyProblem("imu", problem)
        return self

    def build(self) -> NavigationError:
        if self.imu is None:
            return self.build_as(NavigationError)
        return self.build_as(
            sensors.Sensors,
            filter_period=array(self.filter_period or _FILTER_PERIOD),
            imu=self.imu.build(),
            gnss=self.gnss and self.gnss.build(),
            altimeter=self.altimeter and self.altimeter.build(),
        )
