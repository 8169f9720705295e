"""The kernels, loops and memory of each law's sweep, compiled for an A100. It gives no time.

Run: python benchmarks/device_program.py
It needs the `cuda` extra and jax 0.12, but no GPU: XLA compiles for a described device.
"""

import collections
import re

import jax
import numpy as np
from jax.experimental import topologies
from tables import Table, digits, main

import jaxentry as je
from jaxentry.dispersion.running.batch import fly_summaries
from jaxentry.dispersion.sampling import Sampler
from jaxentry.flight.fly import as_flown, for_accelerator

FLIGHTS = 16384
A100 = """
gpu_device_info {
  cuda_compute_capability { major: 8 }  core_count: 108  fpus_per_core: 64  clock_rate_ghz: 1.41
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  registers_per_block_limit: 65536  registers_per_core_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936  l2_cache_size: 41943040
  device_memory_size: 85100068864  memory_bandwidth: 2039040000000
}
platform_name: "CUDA"
device_description_str: "NVIDIA A100-SXM4-80GB"
"""
LAWS = {
    "Autodiff predictor-corrector": ("hl20-ascending", {"guidance.corrector": "autodiff"}),
    "FNPEG": ("hl20-ascending", {"guidance.law": "fnpeg"}),
    "The paper's predictor-corrector": ("hl20-ascending", {}),
    "Drag profile": ("smv-high-inclination", {}),
    "EGuide": ("x33-orbital-1", {}),
    "Constant bank": ("hl20-ascending", {"guidance.law": "constant-bank"}),
}
FREE = {"parameter", "get-tuple-element", "tuple", "constant", "bitcast", "call"}


def census(text):
    """Counts within one guidance cycle, in which each loop's body and each branch counts once."""
    bodies = dict(re.findall(r"^(?:ENTRY )?%?([\w.-]+) \(.*?\{\n(.*?)^\}", text, re.M | re.S))

    def count(name):
        found = collections.Counter()
        for line in bodies[name].splitlines():
            operation = re.search(r" = .*?\s([a-z-]+)\(", line)[1]
            inner = re.findall(r"(?:body|true_computation|false_computation)=%?([\w.-]+)", line)
            if operation == "while" and "known_trip_count" not in line:
                found["unknown"] += 1
                inner += re.findall(r"condition=%?([\w.-]+)", line)
            elif operation == "conditional":
                found["branches"] += 1
                for listed in re.findall(r"branch_computations=\{(.*?)\}", line):
                    inner += re.findall(r"[\w.-]+", listed)
            elif operation == "call":
                inner += re.findall(r"to_apply=%?([\w.-]+)", line)
            elif operation not in {"while", *FREE}:
                found["kernels"] += 1
            found += sum(map(count, inner), collections.Counter())
        return found

    entry = bodies[re.search(r"^ENTRY %?([\w.-]+)", text, re.M)[1]]
    return max(map(count, re.findall(r"body=%?([\w.-]+)", entry)), key=lambda c: c["kernels"])


def compiled(scenario, device):
    values = Sampler.of(scenario).draw(np.zeros(1, np.uint32), 0)
    values = {key: np.broadcast_to(x, (FLIGHTS, *x.shape[1:])) for key, x in values.items()}
    shaped = for_accelerator(as_flown(scenario), values)
    return fly_summaries.lower(shaped, values, FLIGHTS, device=device).compile()


def kernels():
    # Otherwise JAX's CUDA plug-in looks for a driver, and does not load without one.
    jax.config.update("jax_platforms", "cpu")
    described = topologies.get_topology_desc(platform="cuda", target_config=A100, topology="1x1x1")
    rows = []
    for name in LAWS:
        program = compiled(je.load(*LAWS[name]), described.devices[0])
        found, memory = census(program.as_text()), program.memory_analysis()
        size = sum(getattr(memory, f"{x}_size_in_bytes") for x in ("argument", "output", "temp"))
        counts = found["kernels"], found["unknown"], found["branches"]
        rows.append((name, *counts, digits(size / FLIGHTS / 1e3, 2)))
    counted = "Kernels and copies", "Loops of unknown length", "Branches"
    return Table(("Law", *counted, "Memory a flight, kB"), rows)


if __name__ == "__main__":
    main(kernels)
