"""What this machine offers: cores, memory and devices."""

import contextlib
import contextvars
import functools
import os
import shutil
import subprocess
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
from jaxtyping import PyTree

from jaxentry.compiled.internals import is_tracing

Result = TypeVar("Result")
Device = Any  # JAX's own class has no public type.

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_UNKNOWN_DEVICE_BYTES = 4e9  # Assumed for a device that does not report its memory.

# The number of flights in one `vmap` on a CPU, an empirical choice. It is small because a chunk
# should fit in the processor's cache, and because a chunk takes as long as its slowest flight.
CPU_CHUNK = 64

_moved_to: contextvars.ContextVar[Device | None] = contextvars.ContextVar("moved", default=None)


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


def free_memory(device: Device) -> float:
    """The bytes that JAX may still use on an accelerator."""
    stats = device.memory_stats() or {}
    return stats.get("bytes_limit", _UNKNOWN_DEVICE_BYTES) - stats.get("bytes_in_use", 0)


def devices() -> list[Device]:
    """The devices to use: the device or platform that `jax.default_device` names, or else all."""
    chosen = jax.config.jax_default_device  # pyright: ignore
    return [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)


def backend() -> str:
    """The platform of those devices, such as "cpu" or "gpu"."""
    return devices()[0].platform


def on_accelerator() -> bool:
    return backend() != "cpu"


class Hardware(NamedTuple):
    """What flew some flights: back ends such as "gpu", and models such as "NVIDIA H200"."""

    backends: frozenset[str]
    devices: frozenset[str]

    @staticmethod
    def here() -> "Hardware":
        return Hardware(frozenset({backend()}), frozenset(x.device_kind for x in devices()))

    @staticmethod
    def of(attributes: Mapping[Any, Any]) -> "Hardware":
        """The inverse of `attributes`. A result that does not say was flown on a CPU."""
        backends = attributes.get("backend", "cpu")
        devices = attributes.get("device", backends)
        return Hardware(frozenset(backends.split(" and ")), frozenset(devices.split(" and ")))

    def attributes(self) -> dict[str, str]:
        return {
            "backend": " and ".join(sorted(self.backends)),
            "device": " and ".join(sorted(self.devices)),
        }

    def including(self, other: "Hardware") -> "Hardware":
        return Hardware(self.backends | other.backends, self.devices | other.devices)


@contextlib.contextmanager
def suited_to(flights: int) -> Iterator[None]:
    """A context, or a decorator, under which a job too small for an accelerator runs on the CPU.

    A large job within a small one goes back to the accelerator.
    """
    setting = jax.config.values["jax_default_device"]
    chosen = None if setting is _moved_to.get() else setting
    with jax.default_device(chosen):
        host = _host_for(flights)
    token = _moved_to.set(host)
    try:
        with jax.default_device(host or chosen):
            yield
    finally:
        _moved_to.reset(token)


# For a study's own programs, which are a few flights or a gradient. Under `vmap`, an H100 takes
# 4 s for even a small batch of guided entries.
on_the_host = suited_to(flights=1)


def as_one_flight(function: Callable[..., Result], *arguments: PyTree) -> Result:
    """Call a function of one flight on the device that suits it.

    A program ties its results to its device, and that would decide where any job that uses them
    runs. So the results of a call that is moved to the CPU are untied.
    """
    host = _host_for(flights=1)
    if host is None:
        return function(*arguments)

    def untied(tree: PyTree) -> PyTree:
        arrays, others = eqx.partition(tree, eqx.is_array)
        return eqx.combine(jax.device_put(jax.device_get(arrays)), others)

    with jax.default_device(host):
        return untied(function(*untied(arguments)))


def _host_for(flights: int) -> Device | None:
    """The CPU, if a job should leave the accelerator for it. A device that the user chose is kept.

    A GPU takes as long for one flight as for thousands. That is about as long as the cores take
    for one chunk each.
    """
    is_chosen = jax.config.values["jax_default_device"] is not None
    if is_chosen or not on_accelerator() or is_tracing() or flights > cores() * CPU_CHUNK:
        return None
    return host()


def host() -> Device | None:
    """The CPU as a device, if JAX may use it."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # `JAX_PLATFORMS` leaves the CPU out.
        return None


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
    tool = shutil.which("nvidia-smi")
    if tool:
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            return b"GPU " in subprocess.run([tool, "-L"], capture_output=True, timeout=5).stdout
    return False
