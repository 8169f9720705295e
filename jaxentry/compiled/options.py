"""XLA's compile options for each style of program: a single flight, a batch or a gradient."""

import functools
import os
import re
import warnings
from typing import Any, Literal

import jax

from jaxentry._jax_setup import SHARED_FUSION_OFF, SMALL_LOOPS
from jaxentry.compiled import internals
from jaxentry.compiled.carried import max_carried_size
from jaxentry.compiled.machine import Device

Style = Literal["scalar", "batch", "gradient"]
Options = dict[str, Any]

LLVM_LEVEL = "xla_backend_optimization_level"
# XLA's multi-output fusion copies every array that a loop carries, on each iteration. If those
# arrays are small, it still speeds up a batch by about a tenth on jax 0.12. On jax 0.10 it gives no
# gain.
_FUSES_OUTPUTS = jax.__version_info__ >= (0, 12)
_HAS_OLD_EMITTERS = jax.__version_info__ < (0, 12, 2)
_MAX_CARRIED = 16  # The largest array that counts as small, in elements per flight (empirical).


def chosen(style: Style, device: Device) -> Options:
    """The options that depend only on the style and the device.

    XLA's older fusion emitters compile faster, so they are used where they exist. Scalar code gains
    nothing from the more expensive optimisations.
    """
    if device.platform != "cpu":
        return {}
    _warn_if_imported_late()
    options: Options = {"xla_cpu_use_fusion_emitters": False} if _HAS_OLD_EMITTERS else {}
    # At LLVM's level 1 a gradient compiles in under half the time, and runs no slower.
    # From jax 0.12, a single flight compiles no sooner at that level, and runs a seventh slower.
    lower = style == "gradient" or (style == "scalar" and jax.__version_info__ < (0, 12))
    if lower and LLVM_LEVEL not in os.environ.get("XLA_FLAGS", ""):
        options[LLVM_LEVEL] = 1
    if style == "scalar":
        return options
    return options | {"xla_cpu_prefer_vector_width": 512}


def for_loops(style: Style, device: Device, traced: jax.stages.Traced) -> Options:
    """Turn on multi-output fusion for a CPU batch whose loops carry only small arrays."""
    offered = SHARED_FUSION_OFF in os.environ.get("XLA_FLAGS", "").split()
    wanted = _FUSES_OUTPUTS and offered and style == "batch" and device.platform == "cpu"
    if wanted and max_carried_size(traced) <= _MAX_CARRIED:
        return {"xla_disable_hlo_passes": "none"}
    return {}


def compile_with(lowered: jax.stages.Lowered, options: Options) -> jax.stages.Compiled:
    """Compile, leaving out any option that this version of XLA does not know."""
    try:
        with internals.xla_silenced():
            return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        named = re.findall(r"\w+", str(error))
        kept = {name: value for name, value in options.items() if name not in named}
        if kept == options:
            raise
    return compile_with(lowered, kept)


@functools.cache
def _warn_if_imported_late() -> None:
    in_force, name = internals.xla_flags(), SMALL_LOOPS.partition("=")[0]
    if in_force and name in os.environ.get("XLA_FLAGS", "") and name.encode() not in in_force:
        warnings.warn(
            "JAX had started before jaxentry was imported, so flights will be several times "
            "slower; import jaxentry before the first JAX computation",
            stacklevel=2,
        )
