"""A constant-bank entry to 2,500 ft/s by scipy, in an inertial frame: an oracle and a peer."""

import jax
import numpy as np
from scipy import integrate

FOOT = 0.3048
A, E2, SPIN = 6378137.0, 6.69437999014e-3, np.array([0, 0, 7.292115e-5])


def frame(latitude, longitude):
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = np.append(np.cos(latitude) * np.array([east[1], -east[0]]), np.sin(latitude))
    return east, np.cross(up, east), up


def cartesian(latitude, longitude, altitude):
    normal = A / np.sqrt(1 - E2 * np.sin(latitude) ** 2)
    return frame(latitude, longitude)[2] * (normal * np.array([1, 1, 1 - E2]) + altitude)


def geodetic(r):
    axis, latitude = np.hypot(r[0], r[1]), 0.0
    for _ in range(8):
        normal = A / np.sqrt(1 - E2 * np.sin(latitude) ** 2)
        latitude = np.arctan2(r[2] + E2 * normal * np.sin(latitude), axis)
    return latitude, axis * np.cos(latitude) + r[2] * np.sin(latitude) - A**2 / normal


def inertial_entry(scenario, tolerance=1e-10):
    """The same flight in an inertial frame: the end time, position and heat load."""
    entry, bank = jax.tree.map(float, scenario.entry), float(scenario.guidance.bank)
    heights, log_density = np.array([scenario.atmosphere.altitude, scenario.atmosphere.log_density])
    vehicle = jax.tree.map(np.asarray, scenario.vehicle)
    cl, cd = np.array([vehicle.aero.cl, vehicle.aero.cd]) * vehicle.area / vehicle.mass

    def rates(_, y):
        r, distance = y[:3], np.linalg.norm(y[:3])
        air = y[3:6] - np.cross(SPIN, r)
        speed, density = (
            np.linalg.norm(air),
            np.exp(np.interp(geodetic(r)[1], heights, log_density)),
        )
        up = r - air * (r @ air) / speed**2
        up /= np.linalg.norm(up)
        lift = up * np.cos(bank) + np.cross(air / speed, up) * np.sin(bank)
        aero = 0.5 * density * speed**2 * (cl * lift - cd * air / speed)
        oblate = 1.5 * 1.08262982e-3 * (A / distance) ** 2
        zonal = 1 + oblate * (np.array([1, 1, 3]) - 5 * (r[2] / distance) ** 2)
        heat = 1.46e-5 * 14.5939029**0.5 / FOOT * np.sqrt(density / FOOT) * speed**3
        return [*y[3:6], *(aero - 3.986004418e14 * r / distance**3 * zonal), heat]

    def stop(_, y):
        return np.linalg.norm(y[3:6] - np.cross(SPIN, y[:3])) - 762

    stop.terminal = True
    east, north, up = frame(entry.latitude, entry.longitude)
    level = north * np.cos(entry.heading) + east * np.sin(entry.heading)
    direction = level * np.cos(entry.flight_path_angle) + up * np.sin(entry.flight_path_angle)
    r = cartesian(entry.latitude, entry.longitude, entry.altitude)
    start = [*r, *(entry.speed * direction + np.cross(SPIN, r)), 0]
    flown = integrate.solve_ivp(
        rates, (0, 4000), start, events=stop, rtol=tolerance, atol=1e3 * tolerance
    )
    time, end = flown.t[-1], flown.y[:, -1]
    latitude, altitude = geodetic(end[:3])
    return time, cartesian(latitude, np.arctan2(end[1], end[0]) - SPIN[2] * time, altitude), end[6]
