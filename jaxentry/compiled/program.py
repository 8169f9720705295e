"""A `jit` whose compiled programs are cached on disk, and follow edits to a user's code."""

import contextlib
import dataclasses
import functools
import gc
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, PyTree

from jaxentry.compiled import (
    cache,
    disk,
    edits,
    fingerprint,
    internals,
    machine,
    one_kernel,
    options,
)
from jaxentry.compiled.machine import Device
from jaxentry.compiled.notice import notice
from jaxentry.compiled.threads import ThreadPool

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Static = cache.Static
Meanwhile = Callable[[], object] | None

# The number of argument structures that each `Program` remembers. A limit is needed because every
# run of a notebook cell makes a new class, and so a new signature.
_MAX_SIGNATURES = 64

_programs: "weakref.WeakSet[Program]" = weakref.WeakSet()
# `jax.clear_caches` is the cure for a function that has been patched. From then on every program is
# traced, and found in the cache only by its trace.
_caches_cleared = threading.Event()


class Executable(NamedTuple):
    """A program for one device, and one structure of arguments."""

    compiled: jax.stages.Compiled
    calls_lapack: bool
    device: Device
    results: Static
    after_callbacks: Callable[[], None] | None  # Set if the program calls back into a user's code.

    def __call__(self, *arguments: PyTree) -> Any:
        return self.run(split(arguments)[0])

    def run(self, arrays: list[Array]) -> Any:
        outputs = self.compiled(*arrays)
        if self.after_callbacks:
            jax.block_until_ready(outputs)
            self.after_callbacks()
        return joined(outputs, self.results)

    def memory(self) -> int:
        """The bytes that one call holds on its device; 0 if the backend does not say."""
        try:
            found = self.compiled.memory_analysis()
        except (*internals.CHANGED, RuntimeError):
            return 0
        return sum(getattr(found, f"{x}_size_in_bytes", 0) for x in ("argument", "output", "temp"))


@dataclasses.dataclass
class _Slot:
    """The latest executable of one signature, and the version of the code that it came from."""

    described: fingerprint.Described
    version: edits.Version | None = None
    executable: Executable | None = None
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)


class Program(Generic[Arguments, Result]):
    """A compiled function of pytrees. As in `equinox.filter_jit`, all but the arrays is static.

    Inside another JAX transformation, the function is traced as usual. Otherwise it is loaded from
    the cache, or compiled. If the call uses only jaxentry's code, the cache is searched by the
    structure of the arguments, which needs no tracing. If not, the function is traced and the cache
    is searched by its StableHLO. The function is traced again whenever a user's code among its
    arguments has changed.
    """

    def __init__(
        self, function: Callable[Arguments, Result], what: str, style: options.Style
    ) -> None:
        self.function = _in_full_precision(function)
        self.style: options.Style = style
        self._what = what
        self._jitted = eqx.filter_jit(self.function)
        self._slots: dict[Any, _Slot] = {}
        functools.update_wrapper(self, function, updated=())
        _programs.add(self)

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        arrays, static = split(arguments)
        debugging = jax.config.jax_disable_jit or jax.config.jax_debug_nans  # pyright: ignore
        traced = internals.is_tracing() or any(isinstance(x, Tracer) for x in arrays)
        placed = set() if traced else _devices(arrays)
        if keywords or debugging or traced or len(placed) > 1:
            foreign = foreign_code((arguments, keywords))
            edits.warn_of_redefined_classes(foreign)
            with edits.tracing(foreign):
                return self._jitted(*arguments, **keywords)
        return self._executable(arrays, static, next(iter(placed), None)).run(arrays)

    def compile(
        self, *arguments: PyTree, device: Device | None = None, meanwhile: Meanwhile = None
    ) -> Executable:
        """The executable for these arguments; `meanwhile` is called during any XLA compilation."""
        return self._executable(*split(arguments), device, meanwhile)

    def pinned(self) -> Callable[..., Result]:
        """A faster form of the function, for repeated calls that differ only in their arrays.

        It checks for edits only on the first call with each set of shapes, so use it for one job.
        """
        found: dict[tuple, Executable] = {}

        def call(*arguments: PyTree) -> Result:
            arrays, static = split(arguments)
            device = machine.devices()[0]
            key = device, *(x.shape for x in arrays)
            if key not in found:
                found[key] = self._executable(arrays, static, device)
            return found[key].run(arrays)

        return call

    def lower(self, *arguments: PyTree, device: Device) -> Any:
        """JAX's lowered form, before it is compiled."""
        with edits.tracing(foreign_code(arguments)):
            return self._trace(*split(arguments), device)[0].lower()

    def blank_result(self, *arguments: PyTree) -> Any:
        """The function's result with zeros for every array, found by tracing without compiling."""
        with edits.tracing(foreign_code(arguments)):
            traced, results = self._trace(*split(arguments), machine.devices()[0])
        return joined([np.zeros(x.shape, x.dtype) for x in traced.out_info], results)

    def digest(self, *arguments: PyTree) -> str | None:
        """A device-independent digest of the computation; None if it calls back into Python."""
        with edits.tracing(foreign_code(arguments)):
            traced = self._trace(*split(arguments), None)[0]
            return fingerprint.of_traced(
                traced, traced.lower(lowering_platforms=("cpu",)).as_text()
            )

    def forget(self) -> None:
        self._slots.clear()

    def _executable(
        self,
        arrays: list[Array],
        static: Static,
        device: Device | None,
        meanwhile: Meanwhile = None,
    ) -> Executable:
        device = device or machine.devices()[0]
        signature = static, tuple(map(array_type, arrays))
        key = signature, device, fingerprint.jax_settings()
        slot = self._slots.get(key)
        if slot is None:
            slot = self._slots.setdefault(key, _Slot(fingerprint.describe(signature)))
            for old in list(self._slots)[:-_MAX_SIGNATURES]:
                self._slots.pop(old, None)
        signature_text, foreign = slot.described
        edits.warn_of_redefined_classes(foreign)
        with slot.lock:
            if slot.executable is None or slot.version != edits.version(foreign):
                with notice(f"Compiling {self._what}"), edits.tracing(foreign) as version:
                    released = None if foreign or _caches_cleared.is_set() else signature_text
                    found, results = self._obtain(arrays, static, released, device, meanwhile)
                accept = functools.partial(edits.accept_effects, foreign, version)
                after = accept if found.calls_python and foreign else None
                executable = Executable(found.program, found.calls_lapack, device, results, after)
                slot.executable, slot.version = executable, version
            return slot.executable

    def _obtain(
        self,
        arrays: list[Array],
        static: Static,
        signature: str | None,
        device: Device,
        meanwhile: Meanwhile,
    ) -> tuple[cache.Compiled, Static]:
        """Load the program from the cache, or compile it; also return its results' structure.

        `signature` is None unless the call uses only jaxentry's code, as it is on disk.
        """
        chosen = options.chosen(self.style, device)
        target = fingerprint.of_target(device, chosen)
        name = f"{self.function.__module__}.{self.function.__qualname__}"
        call_key = fingerprint.of_call(name, signature, target)
        found = cache.find_call(call_key, device)
        if found:
            return found

        traced, results = self._trace(arrays, static, device)
        with _no_garbage_collection():
            lowered = traced.lower()
        text = lowered.as_text()
        chosen |= options.for_loops(self.style, device, traced)
        is_large = one_kernel.is_wanted(self.style, device, text)
        target = fingerprint.of_target(device, chosen | {"large_kernel": is_large})
        module_key = fingerprint.of_module(fingerprint.of_traced(traced, text), target)
        compiled = cache.find(module_key, device)
        if compiled is None:
            hits = internals.jax_cache_hits()
            compiled = one_kernel.compiled(traced, chosen, device) if is_large else None
            if compiled is None:
                made = _compile(lowered, chosen, meanwhile)
                compiled = cache.Compiled(made, "@lapack_" in text, fingerprint.calls_python(text))
            if module_key:
                # A program that JAX loaded from its own disk cache loses its kernels if it is
                # serialised again, so such a program is kept only in memory.
                cache.keep(module_key, compiled, on_disk=internals.jax_cache_hits() == hits)
        if call_key and module_key and not fingerprint.source_has_changed():
            cache.keep_call(call_key, module_key, results)
        return compiled, results

    def _trace(
        self, arrays: list[Array], static: Static, device: Device | None
    ) -> tuple[jax.stages.Traced, Static]:
        results = []

        def flat(*arrays: Any) -> list[Array]:
            outputs, rest = split(self.function(*joined(arrays, static)))  # pyright: ignore
            results.append(rest)
            return outputs

        sharding = device and jax.sharding.make_single_device_sharding(device)
        shapes = (jax.ShapeDtypeStruct(*array_type(x), sharding=sharding) for x in arrays)
        with _no_garbage_collection():
            # Keep unused arguments, or the StableHLO would not show which arguments it takes.
            return jax.jit(flat, keep_unused=True).trace(*shapes), results[0]


def program(
    what: str, style: options.Style = "scalar"
) -> Callable[[Callable[Arguments, Result]], Program[Arguments, Result]]:
    """A decorator that makes a `Program`; `what` appears in the notice "Compiling <what>"."""
    return lambda function: Program(function, what, style)


def _in_full_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The function, with matrix products that keep every bit unless the user has chosen otherwise.

    By default, a GPU rounds float32 factors to TF32. That moves EGuide's gains by up to 10%.
    """

    @functools.wraps(function)
    def precise(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        chosen = jax.config.values["jax_default_matmul_precision"]
        with jax.default_matmul_precision(chosen or "highest"):
            return function(*arguments, **keywords)

    return precise


def clear_cache() -> None:
    """Delete every cached program, on disk and in memory, and clear JAX's in-memory caches."""
    disk.clear()
    forget_all()
    jax.clear_caches()


def forget_all() -> None:
    """Drop the programs that are in memory."""
    for each in list(_programs):
        each.forget()
    cache.forget()
    edits.forget()


def _on_clear_caches() -> None:
    _caches_cleared.set()
    forget_all()


internals.on_clear_caches(_on_clear_caches)


def foreign_code(tree: PyTree) -> list[object]:
    """The classes, functions and other objects in a pytree that are not jaxentry's."""
    return fingerprint.describe(split(tree)[1]).foreign


def split(tree: PyTree) -> tuple[list[Array], Static]:
    """Split a pytree into a list of its arrays and a hashable static remainder."""
    leaves, structure = jax.tree.flatten(tree)
    # Record each value's type, as 1, 1.0 and True compare equal but can trace differently.
    rest = tuple(None if eqx.is_array(leaf) else (leaf, type(leaf)) for leaf in leaves)
    return [leaf for leaf, other in zip(leaves, rest, strict=True) if not other], (structure, rest)


def joined(arrays: Any, static: Static) -> Any:
    """The inverse of `split`."""
    (structure, rest), arrays = static, iter(arrays)
    return structure.unflatten([other[0] if other else next(arrays) for other in rest])


def array_type(array: Array) -> tuple:
    return array.shape, jax.dtypes.canonicalize_dtype(array.dtype, allow_extended_dtype=True)


def _devices(arrays: list[Array]) -> set[Device]:
    return {d for x in arrays if isinstance(x, jax.Array) and x.committed for d in x.devices()}


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Pause the garbage collector, which otherwise takes about a sixth of the time of tracing.

    Tracing keeps nearly every object that it creates, so there is little to collect.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _compile(
    lowered: jax.stages.Lowered, chosen: options.Options, meanwhile: Meanwhile
) -> jax.stages.Compiled:
    if meanwhile is None:
        return options.compile_with(lowered, chosen)
    with ThreadPool(1) as pool:
        compiling = pool.submit(options.compile_with, lowered, chosen)
        meanwhile()
        return compiling.result()
