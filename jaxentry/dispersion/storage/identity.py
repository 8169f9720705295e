"""Decide whether a store holds the requested sweep, and restore the scenario that it used.

A store records its scenario's leaves (the numeric arrays of the pytree) by name. A leaf that is
missing from that record takes the value that loading the store's scenario file gives.
"""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxentry.dispersion.running.job import Job
from jaxentry.inputs.declared import is_built_in
from jaxentry.numerics.integrate import SOLVERS
from jaxentry.scenario.scenario import Scenario
from jaxentry.vehicle.heating import CorrelatedHeating

Leaves = dict[str, np.ndarray]

TIMING = ("simulation.step", "simulation.max_time")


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
        "models": model_names(scenario),
        "own models": _own_models(scenario),
        "settings": settings(scenario),
        "edited": differing(leaves(scenario), leaves(loaded)),
    }


def leaves(scenario: Scenario) -> Leaves:
    """The scenario's numeric and boolean leaves, by their paths in the pytree."""
    found = (
        (jax.tree_util.keystr(place), np.asarray(x))
        for place, x in jax.tree.leaves_with_path(dataclasses.replace(scenario, derivation=None))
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
        """The record of the user's code, if there is one."""
        return self.identity.get("own code")

    def fits(self, scenario: Scenario) -> bool:
        """Whether the scenario has the stored law and models, and every stored leaf."""
        return (
            self.identity["models"] == model_names(scenario)
            and self.identity["own models"] == _own_models(scenario)
            and self.leaves.keys() <= leaves(scenario).keys()
        )

    def is_asked_for(self, scenario: Scenario) -> bool:
        """Whether `scenario` is the stored one, apart from changed defaults and new keys."""
        if (
            not self.fits(scenario)
            or self.identity["settings"].items() - settings(scenario).items()
        ):
            return False
        asked = leaves(scenario)
        changed = {name: asked[name] for name in differing(asked, self.leaves)}
        loaded = {} if self.loaded is None else leaves(self.loaded)
        edited = self.leaves.keys() & self.identity["edited"]
        return not differing(changed, loaded) and edited.isdisjoint(changed)

    def restored(self, scenario: Scenario) -> Scenario:
        """The scenario with the stored leaves in place of its own. It must pass `fits`."""

        def stored(place: jax.tree_util.KeyPath, leaf: object) -> object:
            value = self.leaves.get(jax.tree_util.keystr(place))
            if value is None:
                return leaf
            return value.item() if isinstance(leaf, int) else value

        return jax.tree.map_with_path(stored, scenario)

    def changed_defaults(self, scenario: Scenario) -> list[str]:
        return [name[1:] for name in differing(self.leaves, leaves(scenario))]


def differing(given: Leaves, other: Leaves) -> list[str]:
    """The names in `given` that `other` lacks, or whose values differ by more than rounding."""
    return [
        name
        for name, leaf in given.items()
        if name not in other
        or leaf.shape != other[name].shape
        or not _agree(name, leaf, other[name])
    ]


def _agree(name: str, one: np.ndarray, other: np.ndarray) -> bool:
    """An automatic deorbit is placed by flights, whose rounding differs from machine to machine."""
    relative, absolute = (1e-10, 1e-10) if name.startswith((".entry.", ".deorbit.")) else (1e-12, 0)
    return np.allclose(one, other, relative, absolute, equal_nan=True)


def _parts(scenario: Scenario) -> list[object]:
    law, abort = scenario.guidance, scenario.abort
    return [
        law,
        getattr(law, "corrector", None),
        abort and abort.guidance,
        scenario.vehicle.heating,
        *([] if scenario.landing is None else [scenario.landing]),
    ]


def model_names(scenario: Scenario) -> list[str]:
    return [type(part).__name__ for part in _parts(scenario)]


def own_names(parts: list[object]) -> list[str]:
    """The class names of those parts that are a user's."""
    return [type(part).__name__ for part in parts if _is_own(part)]


def _is_own(part: object) -> bool:
    return part is not None and not is_built_in(type(part))


def _own_models(scenario: Scenario) -> list[str]:
    return own_names([*_parts(scenario), scenario.atmosphere, scenario.vehicle.aero])


def settings(scenario: Scenario) -> dict[str, Any]:
    """The values that affect a flight, but are static and so are not among the leaves."""
    simulation, heating = scenario.simulation, scenario.vehicle.heating
    names = ("step", "guidance_period", "control_period", "max_time", "precision", "tolerance")
    found = {f"simulation.{name}": getattr(simulation, name) for name in names}
    found["simulation.solver"] = SOLVERS.get(simulation.solver, type(simulation.solver).__name__)
    found["parachutes"] = " ".join(name for name, _ in scenario.parachutes or ())
    if isinstance(heating, CorrelatedHeating):
        found["vehicle.heating"] = f"{heating.convection}, {heating.radiation}"
    found["shield.refinement"] = scenario.shield and scenario.shield.refinement
    for place, (name, layer) in enumerate(scenario.shield.layers if scenario.shield else ()):
        orders = layer.reactions and layer.reactions.order
        found[f"shield.layers.{name}"] = f"place {place}, {layer.cells} cells, orders {orders}"
    for key, spread in scenario.dispersions.items():
        found[f"dispersions.{key}"] = getattr(spread, "relative", None)
    for table, law in (("guidance", scenario.guidance), ("landing", scenario.landing)):
        for field in dataclasses.fields(law) if law is not None and _is_own(law) else ():
            value = getattr(law, field.name)
            if isinstance(value, str) or (field.metadata.get("static") and np.isscalar(value)):
                found[f"{table}.{field.name}"] = str(value)
    return found
