"""Uses of JAX's unstable interfaces. Each has a fallback, so flights still run if one changes."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax.core import Tracer

# What using an interface raises once it has been removed or has changed its form.
CHANGED = (ImportError, AttributeError, TypeError)


def is_tracing() -> bool:
    """Whether this thread is inside `jit`, `vmap`, `grad` or the like."""
    try:
        from jax.extend.core import get_opaque_trace_state

        return get_opaque_trace_state() != _eager_state()
    except CHANGED:
        # This fallback detects only `jit`, so a `Program` also checks its arguments for tracers.
        return isinstance(jax.lax.iota(int, 1), Tracer)


@functools.cache
def _eager_state() -> object:
    from jax.core import eval_context
    from jax.extend.core import get_opaque_trace_state

    with eval_context():
        return get_opaque_trace_state()


@functools.cache
def xla_flags() -> bytes | None:
    """XLA's flags as it read them when JAX started. Later changes to `XLA_FLAGS` have no effect."""
    try:
        from jax.extend.backend import get_compile_options

        jax.devices()
        return get_compile_options(1, 1).SerializeAsString()
    except CHANGED:
        return None


def constants(traced: jax.stages.Traced) -> Iterator[Any]:
    """The arrays that a traced function closes over. From jax 0.12, its StableHLO omits them."""
    from jax.extend import core

    yield from traced.jaxpr.consts
    waiting, seen = [traced.jaxpr.jaxpr], set()
    while waiting:
        jaxpr = waiting.pop()
        if id(jaxpr) in seen:
            continue
        seen.add(id(jaxpr))
        yield from getattr(jaxpr, "consts", ())
        values = [*jaxpr.outvars, *(value for step in jaxpr.eqns for value in step.invars)]
        yield from (x.val for x in values if isinstance(x, core.Literal) and x.aval.shape)  # pyright: ignore
        waiting += (inner for step in jaxpr.eqns for inner in core.jaxprs_in_params(step.params))


def used_inputs(function: Callable[..., Any], *arrays: Any) -> list[bool]:
    """Whether any output may depend on each array. What a loop is given may count as used."""
    jaxpr = jax.make_jaxpr(function)(*arrays).jaxpr
    try:
        from jax.interpreters.partial_eval import dce_jaxpr

        return list(dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[1])
    except CHANGED:
        return [True] * len(arrays)


def elementary(function: Callable[..., Any], *arguments: Any) -> Any:
    """A function's closed jaxpr, in the elementary operations that a compiler is given."""
    traced = jax.jit(function).trace(*arguments)
    # Newer versions of JAX keep some functions whole until then, such as `searchsorted`.
    return getattr(traced, "lojax", traced).jaxpr


def pruned(traced: Any) -> Any:
    """A closed jaxpr, without the equations that no output needs."""
    from jax.extend.core import ClosedJaxpr
    from jax.interpreters.partial_eval import dce_jaxpr

    jaxpr, _ = dce_jaxpr(traced.jaxpr, [True] * len(traced.jaxpr.outvars), instantiate=True)
    return ClosedJaxpr(jaxpr, traced.consts)


def scan_parts(settings: dict[str, Any]) -> tuple[int, int]:
    """How many of a scan's operands are constants, and how many are carried."""
    if "num_consts" in settings:
        return settings["num_consts"], settings["num_carry"]
    constants, carry, _ = settings["ft_in"].unpack()
    return len(constants), len(carry)


def on_clear_caches(clear: Callable[[], None]) -> None:
    """Have `jax.clear_caches` call a function too."""
    with contextlib.suppress(*CHANGED):
        from jax.extend.backend import register_backend_cache

        clear.cache_clear = clear  # pyright: ignore[reportFunctionMemberAccess]
        register_backend_cache(clear, "jaxentry's programs")


_CACHE_HITS: list[None] = []


def jax_cache_hits() -> int:
    """How many programs JAX has loaded from its own cache on disk."""
    return len(_CACHE_HITS)


def _note_hit(event: str, **_: object) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _CACHE_HITS.append(None)


jax.monitoring.register_event_listener(_note_hit)


_JAX_LOG_LEVEL, _FATAL = 1, 3  # XLA log levels: the one that JAX sets, and the highest.
_compiling: list[None] = []
_log_lock = threading.Lock()


@contextlib.contextmanager
def xla_silenced() -> Iterator[None]:
    """Suppress XLA's log while compiling, unless the user has asked for it.

    After two minutes XLA logs "Very slow compile?" as an error, although nothing is wrong. Real
    errors are still raised as exceptions.
    """
    with _log_lock:
        _compiling.append(None)
        _set_log_level(_FATAL)
    try:
        yield
    finally:
        with _log_lock:
            _compiling.pop()
            if not _compiling:
                _set_log_level(_JAX_LOG_LEVEL)


def _set_log_level(level: int) -> None:
    with contextlib.suppress(*CHANGED):
        from jaxlib.utils import absl_set_min_log_level

        asked = os.environ.get("TF_CPP_MIN_LOG_LEVEL", "1") != "1" or jax.config.jax_logging_level  # pyright: ignore
        if asked in (False, None, "NOTSET"):
            absl_set_min_log_level(level)
