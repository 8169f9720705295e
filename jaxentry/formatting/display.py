"""The units in which people read results."""

import re
from typing import NamedTuple

from jaxentry.inputs.errors import InputError
from jaxentry.numerics.constants import (
    BTU_PER_SQUARE_FOOT,
    FOOT,
    INCH,
    NAUTICAL_MILE,
    POUND,
    POUND_FORCE,
    POUND_PER_SQUARE_FOOT,
    SLUG,
    STANDARD_GRAVITY,
)


class Unit(NamedTuple):
    label: str
    size: float  # In the dataset's units.


_SYSTEMS = {
    "si": {
        "altitude": Unit("km", 1e3),
        "short": Unit("m", 1),
        "thin": Unit("mm", 1e-3),
        "slow": Unit("mm/s", 1e-3),
        "kg/m^2": Unit("kg/m²", 1),
        "m": Unit("km", 1e3),
        "m^2": Unit("km²", 1e6),
        "W/m^2": Unit("kW/m²", 1e3),
        "J/m^2": Unit("MJ/m²", 1e6),
        "Pa": Unit("kPa", 1e3),
        "kg/m^3": Unit("kg/m³", 1),
        "m/s^2": Unit("m/s²", 1),
    },
    "us": {
        "altitude": Unit("kft", 1e3 * FOOT),
        "short": Unit("ft", FOOT),
        "thin": Unit("in", INCH),
        "slow": Unit("in/s", INCH),
        "kg/m^2": Unit("lb/ft²", POUND_PER_SQUARE_FOOT / STANDARD_GRAVITY),
        "kg": Unit("lb", POUND),
        "N": Unit("lbf", POUND_FORCE),
        "m": Unit("nmi", NAUTICAL_MILE),
        "m^2": Unit("nmi²", NAUTICAL_MILE**2),
        "m/s": Unit("ft/s", FOOT),
        "m/s^2": Unit("ft/s²", FOOT),
        "W/m^2": Unit("BTU/ft²/s", BTU_PER_SQUARE_FOOT),
        "J/m^2": Unit("BTU/ft²", BTU_PER_SQUARE_FOOT),
        "Pa": Unit("lbf/ft²", POUND_PER_SQUARE_FOOT),
        "kg/m^3": Unit("slug/ft³", SLUG / FOOT**3),
    },
}
_TITLES = {
    "alpha": "Angle of attack",
    "total_alpha": "Total angle of attack",
    "peak_total_alpha": "Peak total angle of attack",
    "final_alpha": "Final total angle of attack",
    "lift_to_drag": "L/D",
    "burn_delta_v": "Burn Δv",
    "delta_v": "Δv",
    "delta_v_periapsis": "Δv to raise the periapsis",
    "delta_v_apoapsis": "Δv to trim the apoapsis",
    "delta_v_plane": "Δv to change plane",
    "navigation_nees": "Normalised squared navigation error",
    "flight_path_angle": "Flight-path angle",
    "ignition_flight_path_angle": "Ignition flight-path angle",
    "evaluations": "Guidance predictions",
    "deorbit_range": "Range from entry to the target",
    "unconverged": "Cycles unconverged",
    "off_table": "Cycles beyond a table",
    "saturated": "Cycles with the bank saturated",
    "limited": "Cycles held by a path limit",
    "reversals": "Bank reversals",
    "propellant": "Propellant used",
    "height": "Height above the site",
}


def unit(name: str, units: str, system: str) -> Unit:
    """How to show the quantity `name`, which a dataset holds in `units`."""
    if system not in _SYSTEMS:
        raise InputError(f"units: unknown system {system!r}; use 'si' or 'us'")
    if units == "1":
        return Unit("", 1)
    kind = "altitude" if "altitude" in name else units
    if (name.startswith("navigation_") or name in ("height", "divert_shortfall")) and units == "m":
        kind = "short"
    if name.endswith(("diameter", "nose_radius")) and units == "m":
        kind = "short"
    if name.endswith(("thickness", "recession", "depth")) and units == "m":
        kind = "thin"
    if name.endswith("recession_rate"):
        kind = "slow"
    return _SYSTEMS[system].get(kind, Unit(units, 1))


def title(name: str, frame: str | None = None) -> str:
    """A quantity's name for people, with the frame that it is measured in, if that is given."""
    if frame is not None:
        return f"{title(name.removesuffix(f'_{frame}'))} ({frame})"
    plain = re.sub(r"\bmach\b", "Mach", name.replace("_", " ").capitalize())
    return _TITLES.get(name, plain)
