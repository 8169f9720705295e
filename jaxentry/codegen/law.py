"""A scenario's guidance as two functions of flat lists of arrays, one for each struct's fields."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array

from jaxentry.codegen.structs import Struct
from jaxentry.flight.fly import as_flown
from jaxentry.flight.pilot import Pilot
from jaxentry.flight.signals import signal_names
from jaxentry.guidance.parts.assembly import AbstractPredictorCorrector, shares_predictor
from jaxentry.inputs.declared import section_of
from jaxentry.numerics.vector import Vector
from jaxentry.scenario import keys
from jaxentry.scenario.meanings import meaning
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.interface import Navigation

Arrays = Sequence[Array]

_VECTORS = "position", "velocity", "acceleration"
_NAVIGATION = {
    "time": "s from entry",
    "position": "m, in the planet's rotating axes",
    "velocity": "m/s, planet-relative, in those axes",
    "acceleration": "m/s^2, as sensed, in those axes",
    "altitude": "m, geodetic",
    "latitude": "rad, geodetic",
    "longitude": "rad, east",
    "speed": "m/s, planet-relative",
    "flight_path_angle": "rad, above the geodetic horizon",
    "heading": "rad, clockwise from north",
    "bank": "rad, positive to the right",
    "bank_rate": "rad/s",
    "alpha": "rad",
    "covariance": "of position and then velocity, in SI; zero without a filter",
}
_COMMAND = {
    "bank": "rad, positive to the right",
    "bank_rate": "rad/s, at which the command ramps until the next call",
    "alpha": "rad, to be flown only if commands_alpha",
    "commands_alpha": "",
    "alpha_rate": "rad/s",
    "jettison": "s from now at which to shed a drag skirt, if that is within this period",
    "phase": "the law's own number",
    "evaluations": "the predictions that this call ran",
    "converged": "",
    "planned": "whether the law has a plan that reaches the target",
    "saturated": "whether the bank is on a bound",
    "limited": "whether a path limit has held the bank back",
}


def navigation_arrays(navigation: Navigation) -> list[np.ndarray]:
    parts = (jax.tree.leaves(getattr(navigation, name)) for name in _NAVIGATION)
    return [np.array(x if len(x) > 1 else x[0], float) for x in parts]


class FlatLaw:
    """Whatever the law's `prepare` derives from its gains is kept in the memory."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._signals = as_flown(scenario), signal_names(scenario)
        law = self._scenario.guidance
        self._leaves = {_name(path): x for path, x in jax.tree.leaves_with_path(law)}
        self._sources = {name: name for name in self._leaves}
        if isinstance(law, AbstractPredictorCorrector) and shares_predictor(
            law.lateral, law.predictor
        ):
            self._sources = {x: x.replace("lateral.predictor.", "predictor.") for x in self._leaves}
        self.values = {
            name: np.asarray(x)
            for name, x in self._leaves.items()
            if eqx.is_inexact_array(x) and self._sources[name] == name
        }
        units = {key: x.units for key, x in scenario.origin.quantities if x.units != "1"}
        notes = {x: _gain_note(law, x, units.get(f"guidance.{x}")) for x in self.values}
        self.gains = Struct.of("gains", ((name, x, notes[name]) for name, x in self.values.items()))
        shapes = dict.fromkeys(_VECTORS, (3,)) | {"covariance": (6, 6)}
        blank = [np.zeros(shapes.get(name, ())) for name in _NAVIGATION]
        self.navigation = Struct.of(
            "navigation", zip(_NAVIGATION, blank, _NAVIGATION.values(), strict=True)
        )

        gains = list(self.values.values())
        self._derived = self._derived_leaves(gains)
        first = jax.eval_shape(self._first_memory, gains, blank)
        members, self._structure = jax.tree.flatten_with_path(first)
        named = (
            (_name(path[1:]), x, "" if path[0].idx else "derived from the gains")
            for path, x in members
        )  # pyright: ignore
        self.memory = Struct.of("memory", named)
        command = jax.eval_shape(self.step, gains, [x for _, x in members], blank)[0]
        meanings = _COMMAND | {f"signal_{name}": "" for name in self._signals}
        self.command = Struct.of("command", zip(meanings, command, meanings.values(), strict=True))

    def init(self, gains: Arrays, navigation: Arrays) -> list[Array]:
        return jax.tree.leaves(self._first_memory(gains, navigation))

    def step(
        self, gains: Arrays, memory: Arrays, navigation: Arrays
    ) -> tuple[list[Array], list[Array]]:
        derived, own = self._structure.unflatten(memory)
        pilot = jax.tree.map_with_path(
            lambda path, x: derived.get(_name(path), x), self._pilot(gains)
        )
        order, own = pilot.step(own, _navigation(navigation))
        goal, reports = order.goal, list(_COMMAND)[6:]
        command = [
            *goal.attitude,
            goal.alpha_rate,
            goal.jettison,
            *(getattr(order, x) for x in reports),
        ]
        command += [order.signals[name] for name in self._signals]
        return command, jax.tree.leaves((derived, own))

    def _pilot(self, gains: Arrays) -> Pilot:
        given = dict(zip(self.values, gains, strict=True))
        leaves = (given.get(self._sources[name], x) for name, x in self._leaves.items())
        law = jax.tree.structure(self._scenario.guidance).unflatten(leaves)
        return Pilot.of(keys.with_values(self._scenario, {"guidance": law}), self._signals)

    def _prepared(self, gains: Arrays) -> dict[str, Array]:
        leaves = jax.tree.leaves_with_path(self._pilot(gains))
        return {_name(path): x for path, x in leaves if eqx.is_array(x)}

    def _first_memory(self, gains: Arrays, navigation: Arrays) -> tuple[dict[str, Array], Any]:
        pilot = self._pilot(gains)
        leaves = {_name(path): x for path, x in jax.tree.leaves_with_path(pilot)}
        return {name: leaves[name] for name in self._derived}, pilot.init(_navigation(navigation))

    def _derived_leaves(self, gains: Any) -> list[str]:
        """The names of the prepared law's arrays that are computed from a gain."""
        traced, shapes = jax.make_jaxpr(self._prepared, return_shape=True)(gains)
        given, derived = set(traced.jaxpr.invars), set()
        for equation in traced.jaxpr.eqns:
            used = {x for x in equation.invars if not isinstance(x, core.Literal)}
            if used & given or used & derived:
                derived.update(equation.outvars)
        outputs = zip(sorted(shapes), traced.jaxpr.outvars, strict=True)
        return [name for name, x in outputs if not isinstance(x, core.Literal) and x in derived]


def _gain_note(law: eqx.Module, name: str, units: str | None) -> str:
    """A gain's key and units, and its meaning if it is a field of the law itself."""
    label = ", ".join(filter(None, (name, units)))
    return ": ".join(filter(None, (label, meaning(section_of(type(law)), name))))


def _name(path: jax.tree_util.KeyPath) -> str:
    return jax.tree_util.keystr(path).removeprefix(".")


def _navigation(arrays: Arrays) -> Navigation:
    fields = dict(zip(_NAVIGATION, arrays, strict=True))
    return Navigation(**fields | {name: Vector(*jnp.asarray(fields[name])) for name in _VECTORS})  # pyright: ignore
