"""A function of one flight, run for a batch as one kernel.

Under `vmap`, XLA launches a kernel for every few operations of every step, and each passes the
whole batch through memory. Here a flight stays in one thread's registers from entry to its end.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxentry.compiled import machine
from jaxentry.compiled.c.writer import Unsupported
from jaxentry.compiled.cuda import driver, source
from jaxentry.compiled.machine import Device
from jaxentry.compiled.program import Program, array_type, joined, program, split


class Threaded:
    """Makes kernels of `function(shared, own)`, where `own` holds one flight's values."""

    def __init__(self, function: Callable[[Any, Any], PyTree]) -> None:
        def translated(shared: PyTree, own: PyTree) -> source.Translation | str:
            try:
                return source.translated(function, shared, own)
            except Unsupported as problem:
                return f"{problem}{problem.place}"

        # A program's name is part of its key in the cache.
        translated.__qualname__ = f"{function.__module__}.{function.__qualname__}.translated"
        self.translated = Program(translated, "a batch of flights", "scalar")

    def kernel(self, shared: PyTree, example: PyTree) -> "Kernel | None":
        """The kernel for rows like `example`'s, unless the devices or the code can have none."""
        if not all(map(driver.is_nvidia, machine.devices())):
            return None
        if not driver.is_installed():
            return _slower("cuda-bindings is missing; install jaxentry's `cuda` or `cuda12` extra")
        own = jax.tree.map(lambda x: np.zeros(x.shape[1:], array_type(x)[1]), example)
        arrays, rest = eqx.partition(shared, eqx.is_array)
        with jax.default_device(machine.host()):
            found = self.translated(eqx.combine(jax.device_get(arrays), rest), own)
        if isinstance(found, str):
            return _slower(f"there is no GPU kernel for {found}")
        return Kernel(jax.device_get(found), own)


def _slower(cause: str) -> None:
    warnings.warn(f"these flights run under vmap, many times slower: {cause}", stacklevel=3)


class Kernel:
    """A kernel with its shared values. It stands in for the `Program` of a batch."""

    def __init__(self, translation: source.Translation, own: PyTree) -> None:
        self.source, self.own = translation.source, jax.tree.leaves(own)
        self.small = source.as_struct(translation.small)
        self.tables = source.as_struct(translation.tables)
        self.blanks, self.structure = split(translation.blank)
        self.starts, self.result_bytes = source.placed(self.blanks)

    def compile(self, _: None, __: PyTree, lanes: int, *, device: Device) -> "Launch":
        return Launch(self, lanes, device)


@functools.cache
def _loaded(text: str, device: Device) -> driver.Loaded:
    """One compilation serves every number of lanes."""
    return driver.Loaded(text, device)


class Launch:
    """A kernel on one device, for one number of lanes. It stands in for an `Executable`."""

    calls_lapack = False

    def __init__(self, kernel: Kernel, lanes: int, device: Device) -> None:
        self._kernel, self._lanes, self._device = kernel, lanes, device
        self._loaded = _loaded(kernel.source.text, device)
        self._tables = jax.device_put(kernel.tables, device)
        threads = lanes + driver.MAX_BLOCK  # The last block may have spare threads.
        self._sizes = threads * kernel.source.work_bytes, lanes * kernel.result_bytes
        self._allocated = _allocated.compile(self._sizes, device=device)

    def memory(self) -> int:
        return self._lanes * sum(x.nbytes for x in self._kernel.own) + sum(self._sizes)

    def run(self, arrays: list[Any]) -> PyTree:
        """The results as NumPy arrays, given the flights' own arrays with a row for each lane."""
        kernel, lanes = self._kernel, self._lanes
        own = jax.device_put(arrays, self._device)
        work, results = self._allocated.run([])
        jax.block_until_ready((own, work, results, self._tables))
        pointers = [*map(_addresses, (self._tables, work, results)), _addresses(*own)]
        self._loaded.run(lanes, [np.array(lanes, np.int64), kernel.small, *pointers])
        fetched = np.asarray(results)
        outputs = [
            np.ndarray((lanes, *x.shape), x.dtype, fetched, lanes * start)
            for x, start in zip(kernel.blanks, kernel.starts, strict=True)
        ]
        return joined(outputs, kernel.structure)


def _addresses(*arrays: Array) -> np.ndarray:
    return np.array([x.unsafe_buffer_pointer() for x in arrays] or [0], np.uint64)


@program("a batch of flights")
def _allocated(sizes: tuple[int, ...]) -> list[Array]:
    """Memory for a kernel to write in. It comes from JAX, which holds most of the card's."""
    return [jnp.zeros(max(size, 1), np.uint8) for size in sizes]
