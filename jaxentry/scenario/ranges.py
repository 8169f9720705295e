"""Prepare one scenario, and so one compiled program, to fly many values of some keys."""

import contextlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from numpy.typing import NDArray

from jaxentry.inputs.errors import InputError
from jaxentry.numerics import flat
from jaxentry.scenario import keys, origin
from jaxentry.scenario.building import stamps, validated
from jaxentry.scenario.derivation import as_nominal, changed
from jaxentry.scenario.replace import replace
from jaxentry.scenario.scenario import Scenario
from jaxentry.vehicle.heating import radiation_of, with_radiation

Axes = Mapping[str, NDArray[np.float64]]
Point = dict[str, Any]

# Each corner of a grid is loaded, which takes some milliseconds. So is each point, if `changed`
# cannot follow a default there.
_MAX_CORNERS, _MAX_LOADED = 256, 4096
_FLOWN = (
    *("planet", "atmosphere", "vehicle", "onboard", "entry", "guidance", "abort", "stop"),
    *("parachutes", "separations", "shield", "engine", "landing", "navigation"),
    *("attitude", "thrusters"),
)


class Gridded(NamedTuple):
    """A `scenario` that suits every point of a grid, once `changed` gives it that point's values.

    `followers` holds a row for each point, of any number that only loading can derive.
    """

    scenario: Scenario
    followers: dict[str, np.ndarray]


def gridded(scenario: Scenario, axes: Axes) -> Gridded:
    """Check a grid by loading its corners.

    The rules that relate keys to each other are monotone, so valid corners imply a valid interior.
    """
    if not axes:
        return Gridded(scenario, {})
    ends = {key: sorted({axis.min(), axis.max()}) for key, axis in axes.items()}
    corners = _points(scenario, ends)
    corners = list(itertools.islice(corners, _MAX_CORNERS))
    loaded = [_loaded(scenario, point) for point in corners]
    shared = finest(loaded)
    pairs = zip(corners, loaded, strict=True)
    paths = sorted({path for pair in pairs for path in _unfollowed(shared, *pair)})
    if not paths:
        return Gridded(shared, {})
    if math.prod(axis.size for axis in axes.values()) > _MAX_LOADED:
        raise InputError(
            f"grid: it changes the default of {paths[0]}, which can be found for at most "
            f"{_MAX_LOADED:,} points; give that key, or fewer points"
        )
    loaded = [_loaded(scenario, point) for point in _points(scenario, axes)]
    return Gridded(shared, {path: np.stack([keys.leaf(x, path) for x in loaded]) for path in paths})


def bounded(scenario: Scenario, bounds: Mapping[str, Sequence[Any]]) -> Scenario:
    """The scenario, ready for a search that may take each key anywhere between two bounds.

    A bound that is refused is passed over, as the search need not go there.
    """
    numbers = [key for key in bounds if flat.is_plain(keys.node(scenario, key))]
    start = {key: origin.nominal(scenario, key) for key in numbers}
    loaded = [replace(scenario, start)]
    for key in (key for key in numbers if not key.startswith("guidance.")):  # No gain sets a shape.
        for end in bounds[key]:
            with contextlib.suppress(InputError):
                loaded.append(replace(loaded[0], {key: end}))
    return _with_finest_shapes(loaded[0], loaded)


def check_dispersions(scenario: Scenario) -> None:
    """Raise if a number conflicts with another key at either end of its dispersion."""
    ends = {key: pair for key, pair in scenario.origin.ends if key in scenario.dispersions}
    if stamps(json.loads(scenario.origin.text)) != scenario.origin.stamps:
        return
    for side in (0, 1):
        # It is quick to try all the keys at once, and rare for that to fail.
        if _problem(scenario, {key: pair[side] for key, pair in ends.items()}):
            for key, pair in ends.items():
                problem = _problem(scenario, {key: pair[side]})
                if problem:
                    end = _described(scenario, {key: pair[side]})
                    raise InputError(f'dispersions."{key}": is too wide, as at {end}, {problem}')


def _problem(scenario: Scenario, values: Point) -> str:
    table, quantities = json.loads(scenario.origin.text), dict(scenario.origin.quantities)
    try:
        origin.write(
            table, {keys.key_of(keys.path_of(k)): x for k, x in values.items()}, quantities
        )
        validated(table)
    except InputError as error:
        return str(error)
    return ""


def finest(scenarios: list[Scenario]) -> Scenario:
    """One of the scenarios, with the step, time limit, cells and radiation that any needs."""
    deepest = max(scenarios, key=lambda x: (x.atmosphere.stretch, x.atmosphere.top_mach))
    return _with_finest_shapes(deepest, scenarios)


def flies_alike(one: Scenario, other: Scenario) -> bool:
    """Whether two scenarios have the same shapes, and the same numbers to rounding."""
    first, second = (keys.leaves_under(x, _FLOWN) for x in (one, other))
    same_shapes = jax.tree.structure(one.for_flight()) == jax.tree.structure(other.for_flight())
    return same_shapes and not _differing(first, second)


def _with_finest_shapes(scenario: Scenario, others: list[Scenario]) -> Scenario:
    shapes: dict[str, Any] = {
        "simulation.step": min(x.simulation.step for x in others),
        "simulation.max_time": max(x.simulation.max_time for x in others),
    }
    for name, _ in scenario.shield.layers if scenario.shield else ():
        key = f"shield.layers.{name}.cells"
        shapes[key] = max(keys.node(x, key) for x in others)
    for key in ("vehicle.heating", "onboard.vehicle.heating"):
        for fit in filter(None, (radiation_of(keys.node(x, key)) for x in others)):
            shapes[key] = with_radiation(keys.node(scenario, key), fit)
    return keys.with_values(scenario, shapes)


def _points(scenario: Scenario, axes: Mapping[str, Any]) -> Iterator[Point]:
    shapes = {key: np.shape(keys.leaf(scenario, key)) for key in axes}
    for values in itertools.product(*axes.values()):
        yield {key: np.full(shapes[key], x) for key, x in zip(axes, values, strict=True)}


def _loaded(scenario: Scenario, point: Point) -> Scenario:
    try:
        return replace(scenario, point)
    except InputError as error:
        raise InputError(f"grid point {_described(scenario, point)}: {error}") from None


def _described(scenario: Scenario, point: Point) -> str:
    units = {key: origin.units_of(scenario, key, "grid").units for key in point}
    return ", ".join(f"{k} = {origin.written(np.ravel(x)[0], units[k])}" for k, x in point.items())


def _unfollowed(shared: Scenario, point: Point, loaded: Scenario) -> list[str]:
    """The numbers that `changed` does not give as loading does."""
    found = keys.leaves_under(changed(shared, as_nominal(point)), _FLOWN)
    wanted = keys.leaves_under(loaded, _FLOWN)
    for path in sorted(found.keys() | wanted.keys()):
        if (
            path not in found
            or path not in wanted
            or np.shape(found[path]) != np.shape(wanted[path])
        ):
            raise InputError(
                f"grid point {_described(loaded, point)}: it needs another program than the other "
                f"points, as it changes {path}; fly it in a sweep of its own"
            )
    return _differing(found, wanted)


def _differing(one: dict[str, Any], other: dict[str, Any]) -> list[str]:
    numbers = (path for path, value in one.items() if eqx.is_inexact_array(value))
    return [path for path in numbers if not origin.agrees(path, one[path], other[path])]
