"""What this machine offers: cores, memory and devices."""

import contextlib
import functools
import os
import shutil
import subprocess
from pathlib import Path
from typing import Any

import jax

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_UNKNOWN_DEVICE_BYTES = 4e9  # Assumed for a device that does not report its memory.

# The number of flights in one `vmap` on a CPU, an empirical choice. It is small because a chunk
# should fit in the processor's cache, and because a chunk takes as long as its slowest flight.
CPU_CHUNK = 64


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def host_memory() -> float:
    """The machine's memory, or its container's, in bytes."""
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(file).read_text()))
    return min(limits)


def device_memory(device: Any) -> float:
    """The bytes that JAX may use on an accelerator."""
    return (device.memory_stats() or {}).get("bytes_limit", _UNKNOWN_DEVICE_BYTES)


def devices() -> list[Any]:
    """The devices to use: the device or platform that `jax.default_device` names, or else all."""
    chosen = jax.config.jax_default_device  # pyright: ignore
    return [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)


def backend() -> str:
    """The platform of those devices, such as "cpu" or "gpu"."""
    return devices()[0].platform


def on_accelerator() -> bool:
    return backend() != "cpu"


def idle_card() -> list[str]:
    """A warning if the machine has an NVIDIA card but JAX uses the CPU without being asked to."""
    asked = jax.config.jax_platforms == "cpu" or jax.config.jax_default_device  # pyright: ignore
    hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    if on_accelerator() or asked or hidden or not _has_nvidia_card():
        return []
    return [
        "an NVIDIA card is present, but JAX runs on the CPU; install jaxentry's `cuda` extra, or "
        "`cuda12` for an older card or driver, or set JAX_PLATFORMS=cpu if you mean it"
    ]


@functools.cache
def _has_nvidia_card() -> bool:
    if any(Path("/dev").glob("nvidia[0-9]*")):
        return True
    # Windows and WSL have no such device files, so ask `nvidia-smi`. Its presence alone is not
    # enough, as a cluster's login node may have the tool but no card.
    if tool := shutil.which("nvidia-smi"):
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            return b"GPU " in subprocess.run([tool, "-L"], capture_output=True, timeout=5).stdout
    return False
