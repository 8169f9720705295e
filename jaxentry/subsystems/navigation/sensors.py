"""The navigation sensors: the accuracy of each, and its errors on one flight.

Each sensor has an array `draws` of standard normal numbers, which a sweep samples like any other
dispersion. They are zero on the nominal flight, which therefore has no errors. The last
`SEED_DRAWS` of them seed the sensor's white noise. The inertial unit has 18 more before those, one
for the initial value of each error state.
"""

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.numerics.types import Column, Count, Flag, Scalar
from jaxentry.sim.sensors import NavigationError

SENSOR_KEYS = ("navigation.imu", "navigation.gnss", "navigation.altimeter")

SEED_DRAWS = 4  # Each of these draws gives one byte of a 32-bit seed.


class Imu(eqx.Module):
    """The standard deviations of an inertial unit's errors on each axis, in SI and radians.

    `position`, `velocity` and `attitude` are the errors at entry. `accelerometer_noise` and
    `gyro_noise` are white noise densities.
    """

    position: Scalar
    velocity: Scalar
    attitude: Scalar
    accelerometer_bias: Scalar
    accelerometer_scale: Scalar
    gyro_bias: Scalar
    accelerometer_noise: Scalar
    gyro_noise: Scalar
    draws: Column


class Gnss(eqx.Module):
    """A satellite receiver, which gives no fix between the two true altitudes (m) of `blackout`.

    `position` (m) and `velocity` (m/s) are the standard deviations of a fix on each axis. If
    `velocity` is None, a fix gives only the position.
    """

    position: Scalar
    velocity: Scalar | None
    blackout: Column | None
    draws: Column

    def works(self, altitude: Scalar) -> Flag:
        if self.blackout is None:
            return jnp.array(True)
        return (altitude < self.blackout.min()) | (altitude > self.blackout.max())


class Altimeter(eqx.Module):
    """An altimeter with the standard deviation `error` (m), usable `below` a true altitude (m).

    If `velocity` is given, a Doppler radar also reads the ground velocity, with that standard
    deviation (m/s) on each axis.
    """

    error: Scalar
    below: Scalar
    velocity: Scalar | None
    draws: Column

    def works(self, altitude: Scalar) -> Flag:
        return altitude < self.below


Sensor = Imu | Gnss | Altimeter


class Sensors(NavigationError):
    """The constant errors of `[navigation]`, and sensors that are read each `filter_period` (s)."""

    imu: Imu
    gnss: Gnss | None
    altimeter: Altimeter | None
    filter_period: Scalar

    @property
    def fitted(self) -> dict[str, Sensor]:
        """The sensors that the vehicle carries, by their scenario keys."""
        each = zip(SENSOR_KEYS, (self.imu, self.gnss, self.altimeter), strict=True)
        return {key: sensor for key, sensor in each if sensor is not None}

    def available(self, altitude: Scalar) -> tuple[Flag, Flag]:
        """Whether the satellites and the altimeter can be read at a true altitude."""
        gnss, altimeter, no = self.gnss, self.altimeter, jnp.array(False)
        return gnss.works(altitude) if gnss else no, altimeter.works(altitude) if altimeter else no


def white_noise(sensor: Sensor, cycle: Count, count: int) -> Column:
    """Standard normal numbers that depend only on the sensor's draws and the cycle's number."""
    draws = jax.lax.stop_gradient(sensor.draws[-SEED_DRAWS:])
    # Coarse digits survive rounding, so float32 and other machines get the same seed.
    digits = (jnp.floor(256 * draws).astype(jnp.int32) & 255).astype(jnp.uint32)
    seed = (digits[0] << 24) | (digits[1] << 16) | (digits[2] << 8) | digits[3]
    key = jax.random.wrap_key_data(jnp.stack([seed, cycle.astype(jnp.uint32)]), impl="threefry2x32")
    noise = jax.random.normal(key, (count,), jnp.float32).astype(draws.dtype)
    return jnp.where((draws != 0).any(), noise, 0)
