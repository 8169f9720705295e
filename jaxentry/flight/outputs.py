"""Outputs that only some flights have: those of an orbit, a heating model, subsystems or a law."""

import jax.numpy as jnp

from jaxentry.environment.orbit import (
    Burns,
    burns,
    inertial_velocity,
    osculating_orbit,
)
from jaxentry.flight.signals import require_free, signal_names
from jaxentry.flight.tally import Tally
from jaxentry.numerics.types import Scalar
from jaxentry.sim.motion import Slow, Truth
from jaxentry.sim.peaks import Peaks
from jaxentry.sim.setup import Setup
from jaxentry.sim.state import State
from jaxentry.sim.stopping import exit_orbit
from jaxentry.sim.subsystem import AbstractSubsystem
from jaxentry.vehicle.heating import AbstractFittedHeating, is_radiant

SIGNAL = "signal"  # In place of a unit, as a law does not give one.
HEATING_PARTS = ("convective_heat_rate", "radiative_heat_rate")
_ORBIT_UNITS = {"apoapsis_altitude": "m", "osculating_apoapsis_altitude": "m"}
_ORBIT_UNITS |= {"periapsis_altitude": "m", "inclination": "rad"}
_ORBIT_UNITS |= dict.fromkeys(("delta_v", *(f"delta_v_{name}" for name in Burns._fields)), "m/s")


def extra_units(scenario: Setup) -> dict[str, str]:
    """The name and unit of each extra output in the scenario's summary."""
    units = {} if scenario.stop.exit_altitude is None else dict(_ORBIT_UNITS)
    if is_radiant(scenario.vehicle.heating):
        units |= {f"peak_{name}": "W/m^2" for name in HEATING_PARTS}
    if isinstance(scenario.vehicle.heating, AbstractFittedHeating):
        units["extrapolated_heat_load"] = "J/m^2"
    for subsystem in scenario.subsystems():
        units |= subsystem.output_units()
    return _with_signals(units, scenario)


def extra_history_units(scenario: Setup) -> dict[str, str]:
    """The name and unit of each column that radiative heating and subsystems add to the history."""
    parts: tuple[str, ...] = HEATING_PARTS if is_radiant(scenario.vehicle.heating) else ()
    units: dict[str, str] = dict.fromkeys(parts, "W/m^2")
    for subsystem in scenario.subsystems():
        units |= subsystem.history_units()
    return _with_signals(units, scenario)


def _with_signals(units: dict[str, str], scenario: Setup) -> dict[str, str]:
    names = signal_names(scenario)
    require_free(names, units)
    return units | dict.fromkeys(names, SIGNAL)


def extra_outputs(
    scenario: Setup, truth: Truth, end: State, tally: Tally, peaks: Peaks, slow: Slow
) -> dict[str, Scalar]:
    found = {} if scenario.stop.exit_altitude is None else _orbit_outputs(scenario, end)
    found |= tally.signals
    found["extrapolated_heat_load"] = tally.extrapolated_heat_load
    found |= {f"peak_{name}": getattr(peaks, name) for name in HEATING_PARTS}
    for subsystem, view in truth.views(end, AbstractSubsystem, slow):
        found |= subsystem.outputs(view, scenario.target)
    return {name: found[name] for name in extra_units(scenario)}


def _orbit_outputs(scenario: Setup, end: State) -> dict[str, Scalar]:
    """The outputs that describe the exit orbit. Each Δv is NaN if there is no target orbit."""
    planet, target = scenario.planet, scenario.target_orbit
    orbit, unknown = exit_orbit(planet, end), jnp.full_like(end.heat_load, jnp.nan)
    needed = Burns(unknown, unknown, unknown) if target is None else burns(planet, orbit, target)
    conic = osculating_orbit(
        planet, end.position, inertial_velocity(planet, end.position, end.velocity)
    )
    radii = orbit.apoapsis(planet), conic.apoapsis(planet), orbit.periapsis
    altitudes = (radius - planet.radius for radius in radii)
    values = *altitudes, orbit.inclination, jnp.asarray(sum(needed)), *needed
    return dict(zip(_ORBIT_UNITS, values, strict=True))
