"""The defaults that follow from naming a planet other than the Earth."""

import copy
from typing import Any

import numpy as np

from jaxentry.environment import bodies
from jaxentry.environment.frames import body_of
from jaxentry.environment.keys import ATMOSPHERE, PLANET
from jaxentry.inputs.schema import KeyProblem
from jaxentry.vehicle.correlations import RADIATIVE

Table = dict[str, Any]

_AVOGADRO = 6.02214076e26  # per kmol
_SKIP = 130 / 122  # The ratio of the skip altitude to the entry altitude, as on Earth.
_PERIGEE_DENSITY = 1.8e-5  # kg/m³; the Earth's density at its default perigee of 80 km.
_SUBSONIC = 0.8  # The default `stop.mach` of a flight with no parachutes or engine.


def named_planet(table: Table) -> str | None:
    planet = PLANET.spelled_out(table.get("planet"))
    name = planet.get("model") if isinstance(planet, dict) else None
    return name if name in bodies.NAMES else None


def radiating_planet(model: str, radius: float) -> str | None:
    """The planet whose atmosphere radiates. A sphere is known by its size, if at all."""
    return model if model in bodies.NAMES else (body_of(radius) or "").lower() or None


def with_defaults(table: Table) -> Table:
    """A scenario's table, with the named planet's defaults in place of the Earth's."""
    name = named_planet(table)
    if name is None:
        return table
    table, facts = copy.deepcopy(table), bodies.facts(name)
    gas, top = facts["gas"], facts["entry_altitude"]

    table["atmosphere"] = ATMOSPHERE.spelled_out(table.get("atmosphere", {}))
    model = _fill(table, "atmosphere", model=name).get("model")
    for key, air in (("model", model), ("above", _fill(table, "atmosphere").get("above"))):
        if air in ("us76", "us62", *bodies.NAMES) and air != name:
            raise KeyProblem(f"atmosphere.{key}", f"{air!r} is not the air of {name}; remove it")
    if model == "table":
        own = {"molar_mass": f"{gas['molar_mass']} g/mol"}
        _fill(table, "atmosphere", **own, specific_heat_ratio=gas["specific_heat_ratio"])
    profile = bodies.profile(name)
    if model == "exponential":
        _fill(table, "atmosphere", speed_of_sound=f"{np.interp(0, profile[0], profile[2])} m/s")
        for key in {"density", "scale_height"} - table["atmosphere"].keys():
            raise KeyProblem(f"atmosphere.{key}", "missing; its default is the Earth's")

    if "stop" not in table:
        lands = "parachutes" in table or "engine" in table
        table["stop"] = {"altitude": "0 m"} | ({} if lands else {"mach": _SUBSONIC})
    _fill(table, "stop", skip_altitude=f"{_SKIP * top} km")
    perigee = np.interp(-np.log(_PERIGEE_DENSITY), -profile.log_density, profile.altitude)
    _fill(table, "deorbit", entry_altitude=f"{top} km", perigee_altitude=f"{perigee} m")

    vehicle = _fill(table, "vehicle")
    if vehicle:
        _fill_heating(vehicle, facts.get("sutton_graves"), name)
        mass, diameter = gas["molar_mass"] / _AVOGADRO, gas["molecule_diameter"]
        _fill(vehicle, "rarefied", molecule_mass=f"{mass} kg", molecule_diameter=f"{diameter} m")

    density = _fill(_fill(table, "dispersions"), "atmosphere.perturbation")
    own = _fill(density, "gauss_markov", correlation_length=f"{facts['correlation_length']} km")
    if own and not own.keys() & {"file", "altitude", "deviation"}:
        own["altitude"] = [f"{x} km" for x in facts["deviation"]["altitude"]]
        own["deviation"] = [f"{x} %" for x in facts["deviation"]["value"]]
    return table


def _fill(parent: Table, name: str, **defaults: object) -> Table:
    """Add defaults to a sub-table and return it. One that is absent or malformed is left alone."""
    if not isinstance(parent.get(name), dict):
        return {}
    parent[name] = defaults | parent[name]
    return parent[name]


def _fill_heating(vehicle: Table, constant: float | None, planet: str) -> None:
    vehicle["heating"] = ATMOSPHERE.spelled_out(vehicle.get("heating", {}))
    heating = _fill(vehicle, "heating", model="sutton-graves")
    if heating.get("radiative") is True and planet not in RADIATIVE:
        problem = f"there are fits for the Earth, Mars and Venus, but not {planet}'s atmosphere"
        raise KeyProblem("vehicle.heating.radiative", problem)
    if heating.get("model") in ("chapman", "sutton-graves") and "coefficient" not in heating:
        if constant is None:
            heating["model"] = "hydrogen-helium"
            heating.pop("radiative", None)
        else:
            heating["coefficient"] = f"{constant} kg^0.5/m"
