"""Decide whether a store holds the requested sweep, and restore the scenario that it used.

A store records its scenario's leaves (the numeric arrays of the pytree) by name. A leaf that was
added in a later release is missing from that record. It takes the value that reproduces the earlier
behaviour, if `_FIRST_BEHAVIOUR` lists one, and otherwise the value that loading the store's
scenario file gives.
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
    "phases.depletion_band": 0.0,
    "phases.least_lift_to_drag": 0.0,
}


def describe(job: Job) -> dict[str, Any]:
    """The settings that determine a sweep's samples, apart from its scenario."""
    identity = {
        "seed": job.seed,
        "method": job.method,
        "grid": [[key, axis.tolist()] for key, axis in job.grid.items()],
    }
    return identity | ({"hypercube size": job.samples} if job.method == "latin-hypercube" else {})


def describe_scenario(scenario: Scenario, loaded: Scenario) -> dict[str, Any]:
    """The parts of a scenario's identity that its leaves do not record.

    `loaded` is the scenario as its file gives it. Leaves that differ from it are listed as edited.
    """
    return {
        "models": [type(part).__name__ for part in _parts(scenario)],
        "own models": _own_models(scenario),
        "settings": _settings(scenario),
        "edited": _differing(leaves(scenario), leaves(loaded)),
    }


def leaves(scenario: Scenario) -> Leaves:
    """The scenario's numeric and boolean leaves, by their paths in the pytree."""
    found = (
        (jax.tree_util.keystr(place), np.asarray(x))
        for place, x in jax.tree.leaves_with_path(scenario)
    )
    return {name: leaf for name, leaf in found if leaf.dtype.kind in "fiub"}


@dataclasses.dataclass(frozen=True)
class Stored:
    """What a store records about its scenario.

    `loaded` is the store's scenario file as this release loads it, or None if loading fails.
    """

    identity: dict[str, Any]
    leaves: Leaves
    loaded: Scenario | None

    @property
    def code_record(self) -> dict[str, Any] | None:
        """The record of the user's code, or None. Releases up to 8eb49e9 kept no such record."""
        return self.identity.get("own code")

    def fits(self, scenario: Scenario) -> bool:
        """Whether the scenario has the stored law and models, and every stored leaf."""
        own = self.identity.get("own models")
        if own is None:
            own = [name for name in self.identity["models"] if name not in _FIRST_CLASSES]
            # The first release did not record a user's atmosphere or aerodynamic model.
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
        """Whether `scenario` is the stored one, apart from changed defaults and new keys."""
        loaded, asked = {} if self.loaded is None else leaves(self.loaded), leaves(scenario)
        settings = self.identity.get("settings", self.loaded and _settings(self.loaded))
        unrecorded = _later_settings(self.loaded or scenario) | {"simulation.tolerance": None}
        settings = unrecorded | (settings or {})
        if not self.fits(scenario) or settings.items() - _settings(scenario).items():
            return False
        differing = {name: asked[name] for name in _differing(asked, self.leaves)}
        return not _differing(differing, loaded) and all(map(self._was_default, differing))

    def restored(self, scenario: Scenario) -> Scenario:
        """The scenario with the stored leaves in place of its own. It must pass `fits`."""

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
        """Whether every class name that differs from the stored one could be a renaming.

        If both names are classes of the first release, they are different models.
        """
        pairs = zip(self.identity["models"], kinds, strict=True)
        return not any(
            name != kind.__name__ and kind.__name__ in _FIRST_CLASSES and name in _FIRST_CLASSES
            for name, kind in pairs
        )

    def _was_default(self, name: str) -> bool:
        """Whether a leaf was at its default, or did not exist, when the store was written."""
        if name not in self.leaves:
            return True
        if "edited" in self.identity:
            return name not in self.identity["edited"]
        former = _FIRST_DEFAULTS.get(_law_key(name), ())
        return any(np.allclose(self.leaves[name], value, 1e-12, 0) for value in former)


def _law_key(name: str) -> str:
    """A leaf's key relative to its guidance law.

    The lateral logic holds a copy of the predictor, whose leaves map to the predictor's own keys.
    """
    return name.partition("guidance.")[2].removeprefix("lateral.")


def _differing(given: Leaves, other: Leaves) -> list[str]:
    """The names in `given` that `other` lacks, or whose values differ by more than rounding."""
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
    """The settings that earlier releases did not record."""
    order = " ".join(name for name, _ in scenario.parachutes or ())
    return {"simulation.tolerance": scenario.simulation.tolerance, "parachutes": order}


def _settings(scenario: Scenario) -> dict[str, Any]:
    """The values that affect a flight, but are static and so are not among the leaves."""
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
