"""How far a batch of dispersed flights strays beyond the nominal one."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxentry.design.open_flight import entry_state, truth_of
from jaxentry.design.profile.transcription import STEPS, Transcription
from jaxentry.dispersion.sampling import sample
from jaxentry.numerics import safe
from jaxentry.numerics.types import Column, Count

_OVERRUN = 0.15  # Dispersed flights may last this share longer, holding the last attitude.


def tails(
    problem: Transcription, parameters: Column, samples: int, seed: Count
) -> Float[Array, "intervals steps 3"]:
    """After each step, each path quantity's mean plus so many deviations over the batch."""
    scenario, used = problem.scenario, parameters[problem.uses[:-1]]
    held = jnp.concatenate(
        [jnp.full(3, used[-1, i : i + 2].mean()) for i in (1, 4)] + [used[-1, 6:]]
    )
    used = jnp.vstack([used, jnp.tile(held, (round(_OVERRUN * problem.intervals), 1))])

    def path(index: Count) -> Array:
        drawn = sample(scenario, index, seed)
        flown = problem.roll_out(truth_of(drawn), entry_state(drawn), used)
        path, speeds = flown.path.reshape(-1, 3), flown.speeds.ravel()
        if scenario.stop.speed is None:
            return path
        # A finished flight keeps its last values.
        going = jnp.cumsum(speeds <= scenario.stop.speed) == 0
        return jnp.where(going[:, None], path, path[jnp.minimum(going.sum(), len(path) - 1)])

    paths = jax.vmap(path)(jnp.arange(samples))
    tail = paths.mean(axis=0) + scenario.optimize.deviations * safe.sqrt(paths.var(axis=0, ddof=1))
    last = problem.intervals * STEPS - 1
    if scenario.stop.speed is not None:
        tail = tail.at[last].set(tail[last:].max(axis=0))
    return tail[: last + 1].reshape(-1, STEPS, 3)
