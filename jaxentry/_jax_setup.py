"""Process-wide JAX settings, made without importing JAX so that `jaxentry --help` stays quick."""

import os
import sys

# XLA's CPU runtime dispatches each fused operation separately, which costs more than the arithmetic
# of an integration step. A loop that touches fewer bytes than this threshold is compiled as one
# kernel instead. The outer loop of a guided float32 sweep is just under the threshold, and runs a
# quarter faster as a result. The outer loop of a gradient is over it, and would take longer to
# compile as one kernel.
SMALL_LOOPS = "xla_cpu_small_while_loop_byte_threshold=2100000"

# `_SHARED_FUSION` stops XLA from repeating an operation in each fusion that reads it. That flag
# also adds a pass, multi-output fusion, which helps few programs. `SHARED_FUSION_OFF` therefore
# disables the pass, and `compiled.options` enables it again for the programs that it helps.
SHARED_FUSION_OFF = "--xla_disable_hlo_passes=cpu_multi_output_fusion"
_SHARED_FUSION = "xla_cpu_use_multi_output_fusion=true"


def configure() -> None:
    """Turn on float64 and the compilation of small loops, keeping any setting of the user's."""
    if "JAX_ENABLE_X64" not in os.environ:
        if "jax" in sys.modules:
            sys.modules["jax"].config.update("jax_enable_x64", True)
        else:
            os.environ["JAX_ENABLE_X64"] = "1"
    flags = os.environ.get("XLA_FLAGS", "")
    names_a_file = flags.strip() and not flags.strip().startswith("--")
    if "xla_backend_extra_options" not in flags and not names_a_file:
        ours = f"--xla_backend_extra_options={SMALL_LOOPS}"
        if "xla_disable_hlo_passes" not in flags:
            ours += f",{_SHARED_FUSION} {SHARED_FUSION_OFF}"
        os.environ["XLA_FLAGS"] = f"{flags} {ours}".strip()
