"""A scenario as a short table, for notebooks and reports."""

import dataclasses
import json
import math
from typing import Any

import numpy as np

from jaxentry.arrival.deorbit import BURN_UNITS, Deorbit, burn_and_entry
from jaxentry.arrival.entry_source import ENTRY_UNITS
from jaxentry.formatting import display
from jaxentry.formatting.labels import labelled
from jaxentry.formatting.text import Row, Table, quantity_row
from jaxentry.guidance.registry import landing_name
from jaxentry.inputs.schema import Quantity
from jaxentry.numerics.flat import is_single
from jaxentry.scenario.keys import leaves_under
from jaxentry.sim.mission import Entry
from jaxentry.sim.setup import Setup
from jaxentry.vehicle.vehicle import Vehicle

NOT_THE_BURNS = "keys of [entry] have changed the entry, so this burn no longer gives it"
_ROUNDING = 1e-5  # rad, or a fraction of the value; float32 stays well within it.
_ORBIT_KEYS = ("orbit_altitude", "inclination")
_SENSORS = ("imu", "gnss", "altimeter")
_ENGINE_KEYS = ("thrust", "specific_impulse", "propellant")


def _fact(default: Any) -> Any:
    return dataclasses.field(default=default, compare=False, repr=False)


@dataclasses.dataclass(frozen=True)
class Origin:
    """What a scenario was loaded from. All origins are equal, so that none forces a recompile."""

    text: str = _fact("{}")  # The merged scenario file, as JSON.
    planet: str = _fact("")
    law: str = _fact("")
    law_class: str = _fact("")
    quantities: tuple[tuple[str, Quantity], ...] = _fact(())  # Each numeric key.
    is_aimed: bool = _fact(False)  # Whether deorbit.range was "auto".
    loaded: Any = _fact(None)  # What `text` gives, in NumPy arrays.  # noqa: RUF009
    stamps: tuple = _fact(())  # The size and time of each file that it read.
    ends: tuple = _fact(())  # The lowest and highest value of each dispersed number, out to 3σ.
    drawn: tuple[str, ...] = _fact(())  # For a dispersed sample, the keys that were drawn.


def burn_outputs(deorbit: Deorbit | None) -> dict[str, tuple[np.ndarray, dict[str, str]]]:
    """The burn and its placement, in SI and degrees, as `results.datasets.quantities` gives."""
    if deorbit is None:
        return {}
    burn, _ = burn_and_entry(deorbit)
    outputs = {f"burn_{k}": labelled(getattr(burn, k), units) for k, units in BURN_UNITS.items()}
    outputs["deorbit_range"] = labelled(deorbit.range, "m")
    outputs["deorbit_node_shift"] = labelled(deorbit.node_shift, "rad")
    return outputs


def burn_gives(entry: Entry, deorbit: Deorbit) -> bool:
    """Whether the entry is still the burn's own, which keys of `[entry]` can change."""
    _, state = burn_and_entry(deorbit)
    for name, own in state.items():
        gap = float(getattr(entry, name)) - float(own)
        is_angle = ENTRY_UNITS[name] == "rad"
        if abs(math.remainder(gap, math.tau) if is_angle else gap / float(own)) > _ROUNDING:
            return False
    return True


def key_rows(numbers: dict[str, Any], origin: Origin, system: str) -> list[Row]:
    """A row for each key's SI value, in the units in which people read it."""
    rows, units = [], {key: quantity.units for key, quantity in origin.quantities}
    for key, number in numbers.items():
        value, labels = labelled(number, units.get(key, "SI"))
        rows.append(quantity_row(key, key, value, labels["units"], system))
    return rows


def _vehicle_numbers(vehicle: Vehicle) -> dict[str, Any]:
    """Its size, and any coefficients and nose radius that are single numbers."""
    numbers = {"vehicle.mass": vehicle.mass, "vehicle.area": vehicle.area}
    for key, model, name in (
        ("vehicle.cl", vehicle.aero, "cl"),
        ("vehicle.cd", vehicle.aero, "cd"),
        ("vehicle.heating.nose_radius", vehicle.heating, "nose_radius"),
    ):
        value = getattr(model, name, None)
        if value is not None and is_single(value):
            numbers[key] = value
    return numbers


def overview(
    scenario: Setup, deorbit: Deorbit | None, origin: Origin, dispersions: int, system: str
) -> Table | None:
    """Its numbers are the present leaves, whatever the file said. A batch has no table."""
    numbers = _vehicle_numbers(scenario.vehicle)
    numbers |= leaves_under(scenario, ("entry", "target", "target_orbit", "stop", "limits"))
    numbers |= {f"deorbit.{k}": getattr(deorbit, k) for k in _ORBIT_KEYS} if deorbit else {}
    shield = getattr(scenario, "shield", None)
    if shield:
        numbers |= {f"shield.layers.{k}.thickness": x.thickness for k, x in shield.layers}
    for name, parachute in getattr(scenario, "parachutes", None) or ():
        numbers |= {f"parachutes.{name}.{k}": getattr(parachute, k) for k in ("diameter", "cd")}
    engine = getattr(scenario, "engine", None)
    if engine:
        numbers |= {f"engine.{k}": getattr(engine, k) for k in _ENGINE_KEYS}
    if not all(map(is_single, numbers.values())):
        return None
    flown = type(scenario.guidance).__name__  # Another law may have been put in since loading.
    law = origin.law if flown == origin.law_class else flown
    numbers.pop("stop.skip_altitude", None)
    rows = [
        ("planet", origin.planet, ""),
        ("guidance", law, ""),
        *key_rows(numbers, origin, system),
    ]
    file = json.loads(origin.text)
    for name, layer in file.get("shield", {}).get("layers", {}).items() if shield else ():
        if isinstance(layer.get("material"), str):
            rows.append((f"shield.layers.{name}.material", layer["material"], ""))
    sensors = [name for name in _SENSORS if name in file.get("navigation", {})]
    rows += [("navigation", ", ".join(sensors), "")] if sensors else []
    for name, (value, labels) in burn_outputs(deorbit).items():
        rows.append(quantity_row(display.title(name), name, value, labels["units"], system))
    separations = getattr(scenario, "separations", None)
    if separations:
        rows.append(("separations", ", ".join(name for name, _ in separations), ""))
    landing = getattr(scenario, "landing", None)
    if landing:
        rows.append(("landing", landing_name(landing), ""))
    if getattr(scenario, "attitude", None):
        is_free = getattr(scenario, "thrusters", None) is None
        rows.append(("attitude", "rigid body" + ("" if is_free else ", with thrusters"), ""))
    rows.append(("dispersions", str(dispersions), ""))
    description = file.get("description", "")
    cautions = [NOT_THE_BURNS] if deorbit and not burn_gives(scenario.entry, deorbit) else []
    return Table(f"Scenario: {description}".removesuffix(": "), rows, cautions)
