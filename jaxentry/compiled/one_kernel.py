"""Compile a CPU batch whose loop is large, but made of cheap operations, as one kernel.

XLA does so only for loops under a threshold, which it reads once in each process. So the program is
compiled by a process of its own, which runs this file with a higher threshold. Setting XLA's own
attribute on the loop instead can abort the compiler.
"""

import os
import pickle
import subprocess
import sys

import jax
from jax.extend.core import jaxpr_as_fun

from jaxentry._jax_setup import SMALL_LOOPS
from jaxentry.compiled import cache, options
from jaxentry.compiled.machine import Device
from jaxentry.numerics.loops import ONE_KERNEL

# In bytes. A float64 batch with a navigation filter fits several times over, and would otherwise
# take nearly twice as long.
_LARGE_LOOPS = SMALL_LOOPS.partition("=")[0] + "=64000000"


def is_wanted(style: options.Style, device: Device, stablehlo: str) -> bool:
    """Whether a program is a CPU batch with a loop that is marked `ONE_KERNEL`."""
    is_first_cpu = device.platform == "cpu" and device.id == 0
    can_raise = SMALL_LOOPS in os.environ.get("XLA_FLAGS", "")
    # A loop that calls LAPACK or Python can never be one kernel.
    is_marked = ONE_KERNEL in stablehlo and "custom_call" not in stablehlo
    return style == "batch" and is_first_cpu and can_raise and is_marked


def compiled(
    traced: jax.stages.Traced, chosen: options.Options, device: Device
) -> cache.Compiled | None:
    """The compiled program, or None if it cannot pass between processes."""
    try:
        from jax.experimental.serialize_executable import deserialize_and_load

        shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in traced.jaxpr.in_avals]
        function = jax.jit(jaxpr_as_fun(traced.jaxpr), keep_unused=True)
        exported = jax.export.export(function, platforms=["cpu"])(*shapes).serialize()
        settings = os.environ | {
            "XLA_FLAGS": os.environ["XLA_FLAGS"].replace(SMALL_LOOPS, _LARGE_LOOPS),
            "JAX_PLATFORMS": "cpu",
            "JAX_ENABLE_X64": str(jax.config.values["jax_enable_x64"]),
            "JAX_ENABLE_COMPILATION_CACHE": "false",  # What it loads cannot be serialised again.
            "PYTHONPATH": os.pathsep.join(sys.path),
        }
        command, request = [sys.executable, "-m", __name__], pickle.dumps((exported, chosen))
        answer = subprocess.run(
            command, input=request, env=settings, capture_output=True, check=True
        )
        serialised = pickle.loads(answer.stdout)
        made = deserialize_and_load(*serialised, backend=device.client, execution_devices=[device])
        return cache.Compiled(made, calls_lapack=False, serialised=serialised)
    except (*cache.UNUSABLE, OSError, subprocess.CalledProcessError):
        return None


def _serve() -> None:
    from jax.experimental.serialize_executable import serialize

    serialised, chosen = pickle.load(sys.stdin.buffer)
    exported = jax.export.deserialize(serialised)
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in exported.in_avals]
    lowered = jax.jit(exported.call, keep_unused=True).lower(*shapes)
    pickle.dump(serialize(options.compile_with(lowered, chosen)), sys.stdout.buffer)


if __name__ == "__main__":
    _serve()
