"""Dispersed flights and their reverse-mode gradients, from one forward and one reverse program.

The forward program also flies the samples that are only scored, so nothing is compiled twice.
"Residuals" here are JAX's: the values that the forward pass saves for the reverse pass.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxentry.compiled.machine import cores, on_accelerator
from jaxentry.compiled.program import Executable
from jaxentry.compiled.pullback import Pullback
from jaxentry.dispersion.running.batch import chunk_spans, in_parallel
from jaxentry.dispersion.running.devices import join
from jaxentry.dispersion.sampling import Values, sample
from jaxentry.flight.fly import fly_summary
from jaxentry.flight.result import Summary
from jaxentry.scenario.derivation import as_nominal, changed
from jaxentry.scenario.scenario import Scenario

Numbers = NDArray[np.int_]

# Flights in one call. Each keeps about a megabyte of residuals for the reverse pass.
_CPU_CHUNK, _ACCELERATOR_CHUNK = 32, 4096
# Residuals are kept for at most this many flights. A larger batch is flown again for its gradient.
_MAX_HELD = 256


class Pathwise:
    """Flies samples of a scenario by number, at fixed `gains`, and differentiates `outputs`."""

    def __init__(self, scenario: Scenario, gains: Values, outputs: list[str], seed: int) -> None:
        self._shared = scenario, gains, np.uint32(seed)
        self._size = _ACCELERATOR_CHUNK if on_accelerator() else _CPU_CHUNK
        self._no_weights = dict.fromkeys(outputs, np.zeros(self._size))
        self._held: dict[bytes, list[Any]] = {}  # Residuals, by their chunk's sample numbers.

    def compile(self, meanwhile: Callable[[], object]) -> None:
        _pull_back.compile(*self._arguments(np.arange(1), 0), meanwhile=meanwhile)

    def fly(self, numbers: Numbers, hold: bool = False) -> Summary:
        """The samples' summaries. `hold` keeps their residuals, so `gradients` can reuse them."""
        forward = _pull_back.forward.compile(*self._arguments(numbers, 0))
        hold &= len(numbers) <= max(_MAX_HELD, self._size)

        def summaries(start: int, stop: int) -> Summary:
            summary, residuals = forward(*self._arguments(numbers, start))
            if hold:
                self._held[numbers[start:stop].tobytes()] = residuals
            return jax.tree.map(lambda x: np.asarray(x)[: stop - start], summary)

        return self._each(summaries, len(numbers), forward)

    def gradients(self, numbers: Numbers, weights: Values) -> Values:
        """For each gain, one row for each flight: the gradient of its weighted sum of outputs."""
        forward = _pull_back.forward.compile(*self._arguments(numbers, 0))

        def rows(start: int, stop: int) -> Values:
            arguments = self._arguments(numbers, start, weights)
            residuals = self._held.pop(numbers[start:stop].tobytes(), None)
            found = _pull_back.reverse(residuals or forward(*arguments)[1], *arguments)
            return {key: np.asarray(x)[: stop - start] for key, x in found.items()}

        return self._each(rows, len(numbers), forward)

    def _arguments(self, numbers: Numbers, start: int, weights: Values | None = None) -> tuple:
        """The arguments for the chunk that begins at `start`, padded by repeating the last row."""
        lanes = np.minimum(start + np.arange(self._size), len(numbers) - 1)
        own = {name: np.asarray(x, float)[lanes] for name, x in (weights or {}).items()}
        return *self._shared, numbers[lanes].astype(np.uint32), self._no_weights | own

    def _each(self, work: Callable[[int, int], Any], count: int, forward: Executable) -> Any:
        # One core stays free for LAPACK, whose batched calls would otherwise deadlock.
        threads = 1 if on_accelerator() else max(cores() - forward.calls_lapack, 1)
        return join(list(in_parallel(work, chunk_spans(0, count, self._size), threads)))


@Pullback
def _pull_back(
    scenario: Scenario, gains: Values, seed: Any, numbers: Any, weights: Values
) -> tuple[Summary, Values]:
    def of_one(number: Any, weights: Values) -> tuple[Summary, Values]:
        def outputs(gains: Values) -> tuple[Values, Summary]:
            summary = fly_summary(sample(changed(scenario, as_nominal(gains)), number, seed))
            return {k: getattr(summary, k).astype(x.dtype) for k, x in weights.items()}, summary

        _, pull_back, summary = jax.vjp(outputs, gains, has_aux=True)
        return summary, pull_back(weights)[0]

    return jax.vmap(of_one)(numbers, weights)
