"""A flight at any planet by scipy, in an inertial frame: an oracle and a peer."""

import jax
import numpy as np
from scipy import integrate, optimize


class Oracle:
    """A scenario's constant-coefficient vehicle, with its lift up (1) or down (-1)."""

    def __init__(self, scenario):
        self.planet, self.entry = jax.tree.map(float, (scenario.planet, scenario.entry))
        self.air, self.vehicle = jax.tree.map(np.asarray, (scenario.atmosphere, scenario.vehicle))
        self.spin = np.array([0, 0, self.planet.rotation_rate])
        self.squared = self.planet.flattening * (2 - self.planet.flattening)

    def altitude(self, r):
        axis, latitude, radius = np.hypot(r[0], r[1]), 0.0, self.planet.radius
        for _ in range(6):
            normal = radius / np.sqrt(1 - self.squared * np.sin(latitude) ** 2)
            latitude = np.arctan2(r[2] + self.squared * normal * np.sin(latitude), axis)
        return axis * np.cos(latitude) + r[2] * np.sin(latitude) - radius**2 / normal

    def start(self, angle):
        return self.state(self.entry, angle)

    def state(self, entry, angle):
        """The inertial state of an entry or a summary, at a planet-relative flight-path angle."""
        east = np.array([-np.sin(entry.longitude), np.cos(entry.longitude), 0])
        up = np.append(
            np.cos(entry.latitude) * np.array([east[1], -east[0]]), np.sin(entry.latitude)
        )
        level = np.cross(up, east) * np.cos(entry.heading) + east * np.sin(entry.heading)
        normal = self.planet.radius / np.sqrt(1 - self.squared * up[2] ** 2)
        r = up * (normal * np.array([1, 1, 1 - self.squared]) + entry.altitude)
        relative = entry.speed * (level * np.cos(angle) + up * np.sin(angle))
        return np.append(r, relative + np.cross(self.spin, r))

    def relative(self, y):
        return y[3:] - np.cross(self.spin, y[:3])

    def sensed(self, y, lift=1):
        r, air, vehicle = y[:3], self.relative(y), self.vehicle
        speed = np.linalg.norm(air)
        density = np.exp(np.interp(self.altitude(r), self.air.altitude, self.air.log_density))
        up = r - air * (r @ air) / speed**2
        force = lift * vehicle.aero.cl * up / np.linalg.norm(up) - vehicle.aero.cd * air / speed
        return 0.5 * density * speed**2 * vehicle.area / vehicle.mass * force

    def gravity(self, r):
        planet, distance = self.planet, np.linalg.norm(r)
        oblate = 1.5 * planet.j2 * (planet.radius / distance) ** 2
        zonal = 1 + oblate * (np.array([1, 1, 3]) - 5 * (r[2] / distance) ** 2)
        return -planet.mu * r / distance**3 * zonal

    def fly(self, angle, ends, lift=1, tolerance=1e-10, time=4000):
        """`ends` are functions of the state that end the flight as they fall through zero."""

        def rates(_, y):
            return [*y[3:], *(self.sensed(y, lift) + self.gravity(y[:3]))]

        events = [lambda _, y, end=end: end(y) for end in ends]
        for event in events:
            event.terminal, event.direction = True, -1
        options = {"rtol": tolerance, "atol": 1e3 * tolerance, "max_step": 10}
        return integrate.solve_ivp(
            rates, (0, time), self.start(angle), events=events, dense_output=True, **options
        )

    def coast(self, y, tolerance=1e-11):
        """The state at the next apoapsis under gravity alone, or None if it escapes."""

        def climb(_, y):
            return y[:3] @ y[3:]

        climb.terminal, climb.direction = True, -1
        options = {"rtol": tolerance, "atol": 1e3 * tolerance, "events": climb}
        path = integrate.solve_ivp(
            lambda _, y: [*y[3:], *self.gravity(y[:3])], (0, 1e12), y, "DOP853", **options
        )
        return path.y[:, -1] if path.status == 1 else None

    def inverse_apoapsis(self, y, tolerance=1e-11):
        """That of the coast, or beyond its reach that of the conic, which is negative in escape."""
        mu, r, v = self.planet.mu, y[:3], y[3:]
        eccentricity = np.linalg.norm(np.cross(v, np.cross(r, v)) / mu - r / np.linalg.norm(r))
        conic = (2 / np.linalg.norm(r) - v @ v / mu) / (1 + eccentricity)
        top = self.coast(y, tolerance) if conic > 0 else None
        return conic if top is None else 1 / np.linalg.norm(top[:3])

    def bound(self, apoapsis_altitude, lift, bracket, tolerance=1e-9):
        """The entry angle from which it leaves, at the entry's altitude, for that apoapsis."""
        top, radius = self.entry.altitude, self.planet.radius
        slow = 0.7 * np.sqrt(self.planet.mu / radius)
        ends = [lambda y: top + 1e-3 - self.altitude(y[:3]), lambda y: np.linalg.norm(y[3:]) - slow]

        def error(angle):
            end = self.fly(angle, [*ends, lambda y: self.altitude(y[:3])], lift, tolerance).y[:, -1]
            if self.altitude(end[:3]) < top - 1:
                return 1.0  # It stayed in.
            reached = self.inverse_apoapsis(end, tolerance)
            return radius * (reached - 1 / (radius + apoapsis_altitude))

        return optimize.brentq(error, *bracket, xtol=1e-7)


def coasted_altitude(scenario, end):
    """The apoapsis to which scipy coasts from the end of a flight."""
    oracle, end = Oracle(scenario), jax.tree.map(float, end)
    top = oracle.coast(oracle.state(end, end.flight_path_angle))
    return np.linalg.norm(top[:3]) - oracle.planet.radius
