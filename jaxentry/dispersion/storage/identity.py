"""Whether a store holds the sweep that is asked for, and the scenario that it was flown with.

A store is known by its leaves, by name. A leaf that a later release adds is not among them, and
takes the value that flies as before, or else the one that the store's own scenario file gives.
"""

import dataclasses
import math
from typing import Any

import jax
import numpy as np

from jaxentry.dispersion.running.job import Job
from jaxentry.inputs.declared import is_built_in
from jaxentry.numerics.integrate import SOLVERS
from jaxentry.scenario.scenario import Scenario
from jaxentry.vehicle.heating import CorrelatedHeating

Leaves = dict[str, np.ndarray]

# The first release's stores name their classes, and do not say which leaves were edited.
_FIRST_CLASSES = {
    "NoneType", "ConstantBank", "ScheduledBank", "PredictorCorrector", "EGuide", "DragGuidance",
    "Fnpeg", "Spin", "Clutch", "Brent", "Newton", "Secant", "DifferenceShooting",
    "AutodiffShooting", "SphereHeating", "RadiantSphereHeating", "PowerLawHeating",
}  # fmt: skip

# Under a law's table: that release's defaults, where they have changed,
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
}
# and the values of later keys that give the behaviour from before each was added.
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
    "phases.depletion_band": 0.0,
    "phases.least_lift_to_drag": 0.0,
}


def describe(job: Job) -> dict[str, Any]:
    """What decides a sweep's samples, besides its scenario."""
    identity = {
        "seed": job.seed,
        "method": job.method,
        "grid": [[key, axis.tolist()] for key, axis in job.grid.items()],
    }
    return identity | ({"hypercube size": job.samples} if job.method == "latin-hypercube" else {})


def describe_scenario(scenario: Scenario, loaded: Scenario) -> dict[str, Any]:
    """What a scenario's leaves do not say; `loaded` is what its file gives."""
    return {
        "models": [type(part).__name__ for part in _parts(scenario)],
        "own models": _own_models(scenario),
        "settings": _settings(scenario),
        "edited": _differing(leaves(scenario), leaves(loaded)),
    }


def leaves(scenario: Scenario) -> Leaves:
    found = (
        (jax.tree_util.keystr(place), np.asarray(x))
        for place, x in jax.tree.leaves_with_path(scenario)
    )
    return {name: leaf for name, leaf in found if leaf.dtype.kind in "fiub"}


@dataclasses.dataclass(frozen=True)
class Stored:
    """A store's `identity` and `leaves`, and what its scenario file gives today, if it loads."""

    identity: dict[str, Any]
    leaves: Leaves
    loaded: Scenario | None

    @property
    def code_record(self) -> dict[str, Any] | None:
        """The record of a user's code, which releases up to 8eb49e9 did not keep."""
        return self.identity.get("own code")

    def fits(self, scenario: Scenario) -> bool:
        """Whether the stored leaves belong in this scenario's law and models."""
        own = self.identity.get("own models")
        if own is None:
            own = [name for name in self.identity["models"] if name not in _FIRST_CLASSES]
            # That release recorded no other model of the user's.
            same_own = own == [type(p).__name__ for p in _parts(scenario) if _is_own(p)]
        else:
            same_own = own == _own_models(scenario)
        kinds = [type(part) for part in _parts(scenario)]
        same_kinds = [kind.__name__ for kind in kinds] == self.identity["models"] or (
            self.loaded is not None
            and kinds == [type(part) for part in _parts(self.loaded)]
            and self._only_renamed(kinds)
        )
        return same_own and same_kinds and self.leaves.keys() <= leaves(scenario).keys()

    def is_asked_for(self, scenario: Scenario) -> bool:
        """Whether it differs from the stored scenario only as a later release made it differ."""
        loaded, asked = {} if self.loaded is None else leaves(self.loaded), leaves(scenario)
        settings = self.identity.get("settings", self.loaded and _settings(self.loaded))
        unrecorded = _later_settings(self.loaded or scenario) | {"simulation.tolerance": None}
        settings = unrecorded | (settings or {})
        if not self.fits(scenario) or settings.items() - _settings(scenario).items():
            return False
        differing = {name: asked[name] for name in _differing(asked, self.leaves)}
        return not _differing(differing, loaded) and all(map(self._was_default, differing))

    def restored(self, scenario: Scenario) -> Scenario:
        """A scenario that `fits`, with the stored leaves."""

        def stored(place: Any, leaf: Any) -> Any:
            value = self.leaves.get(name := jax.tree_util.keystr(place))
            if value is None:
                return (
                    np.asarray(_FIRST_BEHAVIOUR[key])
                    if (key := _law_key(name)) in _FIRST_BEHAVIOUR
                    else leaf
                )
            return value.item() if isinstance(leaf, int) else value

        return jax.tree.map_with_path(stored, scenario)

    def changed_defaults(self, scenario: Scenario) -> list[str]:
        return [name[1:] for name in _differing(self.leaves, leaves(scenario))]

    def _only_renamed(self, kinds: list[type]) -> bool:
        """Whether no stored name that differs still belongs to a rival class."""
        pairs = zip(self.identity["models"], kinds, strict=True)
        return not any(
            name != kind.__name__ and kind.__name__ in _FIRST_CLASSES and name in _FIRST_CLASSES
            for name, kind in pairs
        )

    def _was_default(self, name: str) -> bool:
        if name not in self.leaves:
            return True
        if "edited" in self.identity:
            return name not in self.identity["edited"]
        former = _FIRST_DEFAULTS.get(_law_key(name), ())
        return any(np.allclose(self.leaves[name], value, 1e-12, 0) for value in former)


def _law_key(name: str) -> str:
    """A leaf's key under its law. The lateral logic has a copy of the predictor."""
    return name.partition("guidance.")[2].removeprefix("lateral.")


def _differing(given: Leaves, other: Leaves) -> list[str]:
    """Those of `given` that the other lacks, or that differ from its by more than rounding."""
    return [
        name
        for name, leaf in given.items()
        if name not in other
        or leaf.shape != other[name].shape
        or not np.allclose(leaf, other[name], rtol=1e-12, atol=0, equal_nan=True)
    ]


def _parts(scenario: Scenario) -> list[Any]:
    law, abort = scenario.guidance, scenario.abort
    return [
        law,
        getattr(law, "corrector", None),
        abort and abort.guidance,
        scenario.vehicle.heating,
        *([] if scenario.landing is None else [scenario.landing]),
    ]


def _is_own(part: Any) -> bool:
    return part is not None and not is_built_in(type(part))


def _own_models(scenario: Scenario) -> list[str]:
    parts = [*_parts(scenario), scenario.atmosphere, scenario.vehicle.aero]
    return [type(part).__name__ for part in parts if _is_own(part)]


def _later_settings(scenario: Scenario) -> dict[str, Any]:
    """Those of the settings that earlier releases did not record."""
    order = " ".join(name for name, _ in scenario.parachutes or ())
    return {"simulation.tolerance": scenario.simulation.tolerance, "parachutes": order}


def _settings(scenario: Scenario) -> dict[str, Any]:
    """The values that shape a flight, but are not leaves."""
    names = ("step", "guidance_period", "control_period", "max_time", "precision")
    settings = {f"simulation.{name}": getattr(scenario.simulation, name) for name in names}
    solver = scenario.simulation.solver
    settings["simulation.solver"] = SOLVERS.get(solver, type(solver).__name__)
    settings |= _later_settings(scenario)
    if isinstance(heating := scenario.vehicle.heating, CorrelatedHeating):
        settings["vehicle.heating"] = f"{heating.convection}, {heating.radiation}"
    for place, (name, layer) in enumerate(scenario.shield.layers if scenario.shield else ()):
        orders = layer.reactions and layer.reactions.order
        settings[f"shield.layers.{name}"] = f"place {place}, {layer.cells} cells, orders {orders}"
    for key, spread in scenario.dispersions.items():
        settings[f"dispersions.{key}"] = getattr(spread, "relative", None)
    for table, law in (("guidance", scenario.guidance), ("landing", scenario.landing)):
        for field in dataclasses.fields(law) if law is not None and _is_own(law) else ():
            value = getattr(law, field.name)
            if isinstance(value, str) or (field.metadata.get("static") and np.isscalar(value)):
                settings[f"{table}.{field.name}"] = str(value)
    return settings
