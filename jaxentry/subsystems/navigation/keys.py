"""[navigation]."""

from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic

from jaxentry.flight.sensors import NavigationError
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
from jaxentry.subsystems.navigation import sensors
from jaxentry.subsystems.navigation.inertial import STATES

# s. A tactical unit drifts by only metres in this time, and each step of the filter is costly.
_FILTER_PERIOD = 10.0

# The makers' figures for Northrop Grumman's LN-200S and Honeywell's HG1700 and HG9900. Where we
# found none for a unit, it has the LN-200S's. The misalignments are our estimates.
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
    """The upper bounds keep the errors small enough to be linear, and catch a wrong unit."""

    grade: Literal[*GRADES] | None = None  # pyright: ignore[reportInvalidTypeForm]
    position: Annotated[float, Quantity("m", least=0, most=1e5)] = default("0 m")
    velocity: Annotated[float, Quantity("m/s", least=0, most=500)] = default("0 m/s")
    attitude: Annotated[float, Quantity("rad", least=0, most=5)] = default("0 deg")
    accelerometer_bias: Annotated[float, Quantity("m/s^2", least=0, most=1)] = default("0 µg")
    accelerometer_scale: Annotated[float, Quantity("1", least=0, most=0.1)] = 0.0
    accelerometer_noise: Annotated[float, Quantity("m/s^1.5", least=0, most=1)] = default(
        "0 µg/√Hz"
    )
    gyro_bias: Annotated[float, Quantity("rad/s", least=0, most=0.03)] = default("0 deg/h")
    gyro_noise: Annotated[float, Quantity("rad/s^0.5", least=0, most=0.2)] = default("0 deg/√h")

    @pydantic.model_validator(mode="before")
    @classmethod
    def _with_grade(cls, table: Any) -> Any:
        if table == {}:
            raise ValueError('give a grade, such as "tactical", or some of its errors')
        if not isinstance(table, dict) or "grade" not in table:
            return table
        if (grade := str(table["grade"]).lower()) not in GRADES:
            raise KeyProblem("grade", f"unknown grade {table['grade']!r}; {suggest(grade, GRADES)}")
        return GRADES[grade] | table | {"grade": grade}

    def build(self) -> sensors.Imu:
        return self.build_as(sensors.Imu, draws=np.zeros(STATES + sensors.SEED_DRAWS))


class Gnss(Section):
    position: Length
    velocity: Speed | None = None
    blackout: list[Height] | None = None

    @pydantic.model_validator(mode="after")
    def _two_ends(self) -> Self:
        if self.blackout is not None and len(self.blackout) != 2:
            raise KeyProblem("blackout", 'give the altitudes of its ends, as ["40 km", "80 km"]')
        return self

    def build(self) -> sensors.Gnss:
        return self.build_as(sensors.Gnss, draws=np.zeros(sensors.SEED_DRAWS))


class Altimeter(Section):
    error: Length
    below: Height
    velocity: Speed | None = None

    def build(self) -> sensors.Altimeter:
        return self.build_as(sensors.Altimeter, draws=np.zeros(sensors.SEED_DRAWS))


class Navigation(Section):
    east: Offset = default("0 m")
    north: Offset = default("0 m")
    up: Offset = default("0 m")
    east_speed: Velocity = default("0 m/s")
    north_speed: Velocity = default("0 m/s")
    up_speed: Velocity = default("0 m/s")
    drift: NonNegative = 0.0
    acceleration_scale: Positive = 1.0
    imu: Imu | None = None
    gnss: Gnss | None = None
    altimeter: Altimeter | None = None
    # The bound keeps a step far shorter than Schuler's period.
    filter_period: Annotated[float, Quantity("s", above=0, most=60)] | None = None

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
