"""The one place that knows how earlier releases' stores and sweep files differ from today's.

All have format version 1. A migration happens in memory, and never rewrites what was stored.
Scenario files and flight files need none.
"""

import dataclasses
import json
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxentry.dispersion.running.job import Job
from jaxentry.dispersion.sampling import Values
from jaxentry.dispersion.storage import identity, own_code
from jaxentry.dispersion.storage.identity import Stored
from jaxentry.environment.orbit import Burns, burns, inertial_velocity, osculating_orbit
from jaxentry.scenario import keys, origin
from jaxentry.scenario.building import build, validated
from jaxentry.scenario.derivation import changed
from jaxentry.scenario.layers import Table, is_given
from jaxentry.scenario.merge import merged
from jaxentry.scenario.scenario import Scenario
from jaxentry.scenario.sections.heating import HEATING
from jaxentry.sim.mission import Entry
from jaxentry.subsystems.occurrences import never_happened
from jaxentry.subsystems.parachutes.system import ParachuteSystem
from jaxentry.subsystems.status import Status

# The built-in classes of the first release. Its stores list class names without saying which are
# the user's, so any name that is not in this set is taken to be the user's.
_FIRST_CLASSES = {
    "NoneType", "ConstantBank", "ScheduledBank", "PredictorCorrector", "EGuide", "DragGuidance",
    "Fnpeg", "Spin", "Clutch", "Brent", "Newton", "Secant", "DifferenceShooting",
    "AutodiffShooting", "SphereHeating", "RadiantSphereHeating", "PowerLawHeating",
}  # fmt: skip

# The first release's defaults for those guidance keys whose defaults have since changed. Its stores
# do not record which leaves the user edited, so a leaf with one of these values counts as a
# default.
_FIRST_DEFAULTS = {
    "corrector.tolerance": (math.radians(0.001),),
    "predictor.steps": (6, 16),
    "predictor.replan_period": (4,),
    "most_bank": (math.radians(90),),
    "phases.least_depletion_bank": (math.radians(40),),
    "loft_bank": (math.radians(30),),
    "estimator.gain": (0.2,),
    "estimator.bound": (2,),
    "last_span": (80,),
    "start_load": (0.05,),
    "final_bank": (math.radians(35),),
}
# For guidance keys that were added after the first release, the value that reproduces the behaviour
# from before the key existed.
_FIRST_BEHAVIOUR = {
    "predictor.replan_share": 0.08,
    "predictor.least_period": 0.0,
    "predictor.horizon": 4000.0,
    "predictor.loft_price": 0.0,
    "predictor.replan_speed_change": math.inf,
    "extra_reversal_bank": math.pi,
    "last_notice": 0.0,
    "change_lift_to_drag": math.inf,
    "final_bank_decay": 0.0,
    "stretch": 1.0,
    "capsule_share": 1.0,
    "roll_under_bank": math.pi / 2,
    "most_change": math.pi,
    "gravity": 9.80665,
    "j2_share": 0.0,
    "margin_given_up": 0.0,
    "phases.depletion_band": 0.0,
    "phases.least_lift_to_drag": 0.0,
}
_ROUGH_EVENT_TOLERANCE = 5e-4

OSCULATING = (
    "its apoapsis_altitude and delta_v are those of the osculating orbit at the exit, as are those "
    "of any samples added to it; use a new path for the apoapsis that is reached under J2"
)
NO_RADIATION = (
    "its samples were flown without radiative heating, as are any that are added to it; use a new "
    "path to include it"
)
RADIATIVE_OUTPUT = "peak_radiative_heat_rate"


def built(table: Table) -> Scenario:
    """The scenario of a sweep's table. A covariance once overrode its keys' other dispersions."""
    covariance = validated(table).covariance
    spreads = table.get("dispersions", {})
    flown = {key: x for key, x in spreads.items() if not (covariance and key in covariance.keys)}
    return build(table if flown == spreads else table | {"dispersions": flown})


def with_radiation_as(scenario: Scenario, is_on: bool) -> Scenario:
    """The scenario with any edits, and with radiation on or off if it leaves that to the default.

    It was once off by default, and a scenario that was edited keeps the choice made on loading.
    """
    table = json.loads(scenario.origin.text)
    if getattr(validated(table).vehicle.heating, "radiative", False) is not None:
        return scenario
    heating = HEATING.spelled_out(table["vehicle"].get("heating", {}))
    table["vehicle"]["heating"] = heating | {"radiative": is_on}
    after = origin.rebuilt(table)
    found = merged(scenario.origin.loaded, after.origin.loaded, scenario, scenario)
    return keys.with_values(found, {"origin": after.origin})


def upgraded(stored: Stored, asked: Scenario) -> Stored:
    """A store's record of its scenario, as today's release would have written it.

    `asked` is the scenario that the store is opened for. It stands in for what was not recorded.
    """
    held, loaded = stored.identity, stored.loaded
    changed = identity.differing(stored.leaves, {} if loaded is None else identity.leaves(loaded))
    today = {
        "own models": _first_own_models(held["models"], asked),
        "edited": [name for name in changed if not _was_first_default(name, stored.leaves[name])],
        "settings": {} if loaded is None else identity.settings(loaded),
    } | held
    parachutes = identity.settings(loaded or asked)["parachutes"]
    today["settings"] = {"simulation.tolerance": None, "parachutes": parachutes} | today["settings"]
    if "timing" not in held:
        # The step and the time limit were those of the scenario as it was loaded. They are kept,
        # and a default that is now finer does not make it another scenario.
        now = identity.settings(asked)
        today["timing"] = {key: today["settings"].get(key, now[key]) for key in identity.TIMING}
        tables = [json.loads(x.origin.text) for x in (asked, loaded or asked)]
        for key in (k for k in identity.TIMING if not any(is_given(x, k) for x in tables)):
            today["settings"][key] = now[key]
    if "shield.refinement" not in today["settings"]:
        # A layer's cells are now counted from the whole stack.
        now = identity.settings(loaded or asked)
        today["settings"] |= {key: x for key, x in now.items() if key.startswith("shield.")}
    if loaded is not None and held["models"] != identity.model_names(asked):
        pairs = zip(held["models"], identity.model_names(loaded), strict=False)
        today["models"] = [_model_today(*pair, today["own models"]) for pair in pairs]
        today["models"] += held["models"][len(today["models"]) :]
    if "own code" in held and held["own code"].get("scheme") != own_code.SCHEME:
        # Its digest of the code cannot be compared with today's, unless it marks a mixed store.
        today["own code"] = own_code.MIXED if held["own code"]["code"] == "mixed" else None
    added = {
        name: np.asarray(_FIRST_BEHAVIOUR[_law_key(name)])
        for name in identity.leaves(asked)
        if _law_key(name) in _FIRST_BEHAVIOUR
    }
    return Stored(today, added | stored.leaves, loaded)


def _first_own_models(models: list[str], asked: Scenario) -> list[str]:
    """The first release did not record a user's atmosphere or aerodynamics."""
    unrecorded = identity.own_names([asked.atmosphere, asked.vehicle.aero])
    return [name for name in models if name not in _FIRST_CLASSES] + unrecorded


def _model_today(stored: str, loaded: str, own: list[str]) -> str:
    """A built-in model may since have got a class of its own, but not become another old one."""
    return stored if stored in own or {stored, loaded} <= _FIRST_CLASSES else loaded


def _was_first_default(name: str, leaf: np.ndarray) -> bool:
    return any(np.allclose(leaf, x, 1e-12, 0) for x in _FIRST_DEFAULTS.get(_law_key(name), ()))


def _law_key(name: str) -> str:
    """A leaf's key relative to its guidance law.

    The lateral logic holds a copy of the predictor, whose leaves map to the predictor's own keys.
    """
    return name.partition("guidance.")[2].removeprefix("lateral.")


def tolerance(stored: xr.Dataset, scenario: Scenario) -> float:
    """The relative difference from today's results that a sweep's release accounts for.

    Those that stored no `sink_rate` located an event only roughly within its integration step.
    """
    return _ROUGH_EVENT_TOLERANCE if scenario.subsystems() and "sink_rate" not in stored else 0.0


def miscounted_landings(sweep: xr.Dataset, scenario: Scenario) -> list[str]:
    """A warning if landings with a parachute unopened were stored as finished."""
    count = 0
    for part in scenario.subsystems():
        if isinstance(part, ParachuteSystem):
            landed = np.asarray(
                part.has_landed(jnp.asarray(sweep["altitude"].values), scenario.stop)
            )
            unopened = never_happened(part.last_opening, sweep)  # pyright: ignore[reportArgumentType]
            count = np.sum(landed & unopened & (sweep["status"].values == Status.FINISHED.label))
    warning = (
        f"{count:,} of {sweep['status'].size:,} samples landed with a parachute unopened, which "
        "is a failure, but an earlier release stored them as finished; fly the sweep again to a "
        "new path"
    )
    return [warning] if count else []


def is_osculating(stored: xr.Dataset) -> bool:
    """Whether a sweep took its apoapsis and Δv from the osculating orbit, and not under J2.

    Samples that are added to such a store are `restated`, so that no column has two meanings.
    """
    return "apoapsis_altitude" in stored and "osculating_apoapsis_altitude" not in stored


def restated(job: Job, block: xr.Dataset) -> xr.Dataset:
    """A block of complete samples, with the apoapsis and burns of the osculating orbit."""
    outputs = {"apoapsis_altitude": block["osculating_apoapsis_altitude"].values}
    if job.scenario.target_orbit is not None:
        needed = _burns(job, block)
        outputs["delta_v"] = np.sum(needed, axis=0)
        outputs |= {f"delta_v_{name}": burn for name, burn in needed._asdict().items()}
    shape = block["status"].shape
    return block.assign({k: block[k].copy(data=np.reshape(x, shape)) for k, x in outputs.items()})


def _burns(job: Job, block: xr.Dataset) -> Burns:
    """The burns from each flight's final state, using that sample's planet and target orbit."""

    def column(name: str) -> Any:
        if name not in block:
            return None
        values = block[name].values.ravel().astype(float)
        return np.radians(values) if block[name].attrs["units"] == "deg" else values

    def of_flight(end: Entry, values: Values) -> Burns:
        scenario = changed(job.flown, values)
        planet, target = scenario.planet, scenario.target_orbit
        assert target is not None
        position, velocity = end.cartesian(planet)
        orbit = osculating_orbit(planet, position, inertial_velocity(planet, position, velocity))
        return burns(planet, orbit, target)

    flights = block["sample"].values[:, None] * job.points + np.arange(job.points)
    ends = Entry(*(column(field.name) for field in dataclasses.fields(Entry)))
    return jax.vmap(of_flight)(ends, job.values_at(flights.ravel().astype(np.uint32)))
