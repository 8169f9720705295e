"""Cast a scenario to the floating-point precision in which it is to be flown.

Float32 resolves a position to only half a metre, and the rounding of each step would add up to
hundreds of metres over a flight. A float32 state therefore carries a remainder, which holds what
rounding has dropped from it (compensated summation).
"""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.sim.setup import AnySetup, Setup
from jaxentry.sim.state import State

Result = TypeVar("Result")


class EntryState(NamedTuple):
    state: State
    remainder: State | None  # In float32 only.


def entry_state(scenario: Setup) -> EntryState:
    """The Cartesian state at entry, with its remainder if the flight is in float32.

    The state is computed in float64 if JAX allows it, because an error of 1 m in entry altitude
    moves the landing point by tens of metres.
    """
    entry, planet = _cast((scenario.entry, scenario.planet), "float64")
    exact = State(*entry.cartesian(planet), heat_load=jnp.zeros_like(planet.mu))
    if not _is_single(scenario):
        return EntryState(exact, None)
    # Round to float32's 8 exponent and 23 mantissa bits. A cast to float32 and back is not used,
    # because XLA might optimise it away.
    state = jax.tree.map(lambda x: jax.lax.reduce_precision(x, 8, 23), exact)
    return _cast(EntryState(state, jax.tree.map(jnp.subtract, exact, state)), "float32")


def rounded(scenario: AnySetup) -> AnySetup:
    return _cast(scenario, scenario.simulation.precision)


def traced(scenario: AnySetup, flight: Callable[[AnySetup, EntryState], Result]) -> Result:
    """Call `flight` on the scenario and its entry state, in the scenario's precision.

    For a float32 flight, JAX's float64 is turned off, so that no constant or NumPy array can
    promote the computation to float64.
    """
    arguments = rounded(scenario), entry_state(scenario)
    if _is_single(scenario):
        # A user's law may need float64, as a callback can, so on an error the flight is traced
        # again with float64 allowed. An error with any other cause is raised again by that call.
        with contextlib.suppress(TypeError, ValueError), jax.enable_x64(False):
            return flight(*arguments)
    return flight(*arguments)


def _is_single(scenario: Setup) -> bool:
    return jax.dtypes.canonicalize_dtype(scenario.simulation.precision) == jnp.float32


def _cast(tree: Any, precision: str) -> Any:
    dtype = jax.dtypes.canonicalize_dtype(precision)

    def cast(leaf: Any) -> Any:
        if isinstance(leaf, float) or eqx.is_inexact_array(leaf):
            return jnp.asarray(leaf, dtype)
        is_wide = eqx.is_array(leaf) and leaf.dtype == jnp.int64 and dtype == jnp.float32
        return leaf.astype(jnp.int32) if is_wide else leaf

    return jax.tree.map(cast, tree)
