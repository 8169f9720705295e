"""A flight as a CCSDS orbit ephemeris message."""

import warnings

import numpy as np

from jaxentry.arrival.ephemerides import ccsds
from jaxentry.arrival.ephemerides.segment import Segment
from jaxentry.environment import epochs, frames
from jaxentry.environment.keys import PLANET
from jaxentry.environment.planet import Planet, horizon_at
from jaxentry.inputs.errors import InputError
from jaxentry.results.flight import Flight
from jaxentry.scenario.origin import epoch_of
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.status import Status

_ARBITRARY_EPOCH = "2000-01-01T12:00:00"


def flight_ephemeris(flight: Flight, scenario: Scenario | None) -> str:
    """The text of an OEM with a state for each row of the history."""
    if np.ndim(flight.rows):
        raise InputError("an ephemeris holds one flight; pick one from the batch")
    scenario = scenario or getattr(flight, "_scenario", None)
    if scenario is None:
        warnings.warn(
            "this flight has been through a JAX transformation and no longer knows its planet, so "
            "the ephemeris is written for WGS-84; call save(flight, path, scenario)",
            stacklevel=3,
        )
    wgs84 = PLANET.parse("wgs84")
    planet: Planet = wgs84.build() if scenario is None else scenario.planet  # pyright: ignore
    body = frames.body_of(float(planet.radius))
    if body is None:
        raise InputError("planet.radius: is no known body's, and an ephemeris must name its centre")
    comments = ["Flown by jaxentry. Velocities are relative to the rotating frame."]
    status = Status(int(flight.summary.status))
    comments.append(f"Status: {status.label}" + ("" if status is Status.FINISHED else " (FAILED)"))
    epoch = None if scenario is None else epoch_of(scenario)
    if epoch is None:
        comments.append("The scenario gives no epoch, so the date is arbitrary.")
        epoch = epochs.terrestrial([_ARBITRARY_EPOCH], "UTC").item()

    def column(name: str) -> np.ndarray:
        return np.asarray(getattr(flight.history, name), float)[: int(flight.rows)]

    latitude, longitude, altitude, climb, heading, speed, time = map(
        column,
        ("latitude", "longitude", "altitude", "flight_path_angle", "heading", "speed", "time"),
    )
    position = planet.position(latitude, longitude, altitude)  # pyright: ignore
    velocity = horizon_at(latitude, longitude).direction(climb, heading) * speed  # pyright: ignore
    # Epochs must differ as written, and the last step may be of any length.
    kept = np.append(np.diff(time) > 1e-5, True)
    states = np.column_stack([part for v in (position, velocity) for part in (v.x, v.y, v.z)])[kept]
    names = "ENTRY VEHICLE", "UNKNOWN", body, frames.fixed_frame(body)
    return ccsds.text_of(Segment(*names, epoch + time[kept], states), comments)
