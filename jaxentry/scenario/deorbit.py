"""From a circular orbit to an entry state (McNabb, Eqs. 27 to 31, appendix C); SI and radians."""

import math
from typing import NamedTuple

import numpy as np


class Descent(NamedTuple):
    """The burn, and the inertial speed and flight-path angle that it gives at entry."""

    burn: float
    speed: float
    flight_path_angle: float


class EntryPoint(NamedTuple):
    """Geocentric; the heading is the orbit's own."""

    latitude: float
    longitude: float
    heading: float


def hohmann_descent(mu: float, orbit: float, perigee: float, entry: float) -> Descent:
    """The first burn of a Hohmann transfer; the last three arguments are radii."""
    axis = (orbit + perigee) / 2
    momentum = math.sqrt(mu * orbit * perigee / axis)
    speed = math.sqrt(mu * (2 / entry - 1 / axis))
    return Descent(
        math.sqrt(mu / orbit) - momentum / orbit,
        speed,
        -math.acos(min(momentum / (entry * speed), 1)),
    )


def entry_point(
    site: tuple[float, float], inclination: float, ascending: bool, node_shift: float, arc: float
) -> EntryPoint | None:
    """The point of an orbit that lies `arc` before a (latitude, longitude); None if there is none.

    The orbit is the one that passes over the site, or as near as its inclination allows, with its
    node then moved east by `node_shift`. The thesis steps along the track; this solves for it.
    """
    sin, cos = math.sin(inclination), math.cos(inclination)
    overhead = math.asin(float(np.clip(math.sin(site[0]) / max(sin, 1e-12), -1, 1)))
    overhead = overhead if ascending else math.pi - overhead
    node = site[1] - math.atan2(cos * math.sin(overhead), math.cos(overhead)) + node_shift
    first = np.array([math.cos(node), math.sin(node), 0])
    second = np.array([-math.sin(node) * cos, math.cos(node) * cos, sin])
    goal = np.array([math.cos(site[1]), math.sin(site[1]), math.tan(site[0])]) * math.cos(site[0])

    in_plane = math.hypot(goal @ first, goal @ second)
    if abs(math.cos(arc)) > in_plane:
        return None
    along = math.atan2(goal @ second, goal @ first) - math.acos(math.cos(arc) / in_plane)
    point = first * math.cos(along) + second * math.sin(along)
    motion = second * math.cos(along) - first * math.sin(along)
    heading = math.atan2(point[0] * motion[1] - point[1] * motion[0], motion[2])
    return EntryPoint(math.asin(point[2]), math.atan2(point[1], point[0]), heading)
