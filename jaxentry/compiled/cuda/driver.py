"""Compile a kernel and launch it, through NVIDIA's `cuda-bindings`."""

import contextlib
import functools
import hashlib
import importlib.util
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxentry.compiled import disk
from jaxentry.compiled.machine import Device
from jaxentry.compiled.notice import notice

# The most threads in a block. It leaves each 128 registers, which was fastest on an H100.
MAX_BLOCK, _WARP = 512, 32
_OLDEST_CAPABILITY = 7.0
PRELUDE = Path(__file__).with_name("prelude.cuh")
_OPTIONS = "--ftz=true", "--disable-warnings", f"-DMAX_BLOCK={MAX_BLOCK}"


def is_nvidia(device: Device) -> bool:
    """Whether it is an NVIDIA card, of the Volta generation or later."""
    is_cuda = device.platform == "gpu" and "cuda" in device.client.platform_version.lower()
    return is_cuda and float(device.compute_capability) >= _OLDEST_CAPABILITY


def is_installed() -> bool:
    return all(map(importlib.util.find_spec, ("cuda", "cuda.bindings")))


@functools.lru_cache(maxsize=16)
def binary(text: str, capability: str) -> bytes:
    """The machine code of a kernel for a compute capability, such as "9.0"."""
    from cuda.bindings import nvrtc  # pyright: ignore

    whole = (PRELUDE.read_text() + text).encode()
    options = [x.encode() for x in (*_OPTIONS, f"-arch=sm_{capability.replace('.', '')}")]
    key = hashlib.sha256(repr((options, nvrtc.nvrtcVersion()[1:])).encode() + whole).hexdigest()
    found = disk.read(key)
    if found is not None:
        return found
    program = _checked(nvrtc.nvrtcCreateProgram(whole, b"fly.cu", 0, [], []))
    try:
        with notice("Compiling a batch of flights"):
            (failed,) = nvrtc.nvrtcCompileProgram(program, len(options), options)
        if failed:
            log = b" " * _checked(nvrtc.nvrtcGetProgramLogSize(program))
            nvrtc.nvrtcGetProgramLog(program, log)
            raise RuntimeError(f"NVRTC: {log.decode()}")
        found = b" " * _checked(nvrtc.nvrtcGetCUBINSize(program))
        _checked(nvrtc.nvrtcGetCUBIN(program, found))
    finally:
        nvrtc.nvrtcDestroyProgram(program)
    disk.write(key, found)
    return found


class Loaded:
    """A kernel on one device."""

    def __init__(self, text: str, device: Device) -> None:
        from cuda.bindings import driver  # pyright: ignore

        self._cuda: Any = driver
        code = binary(text, device.compute_capability)
        card = _checked(driver.cuDeviceGet(device.local_hardware_id))
        self._context = _checked(driver.cuDevicePrimaryCtxRetain(card))  # The one that JAX uses.
        processors = driver.CUdevice_attribute.CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT
        self._processors = _checked(driver.cuDeviceGetAttribute(processors, card))
        with self._current():
            self._module = _checked(driver.cuModuleLoadData(code))
            self._function = _checked(driver.cuModuleGetFunction(self._module, b"fly"))

    def run(self, lanes: int, arguments: Sequence[np.ndarray]) -> None:
        """Run a thread for each lane, and wait. Each argument is an array that holds its bytes."""
        cuda, addresses = self._cuda, np.array([x.ctypes.data for x in arguments], np.uint64)
        # A small batch is spread over all the multiprocessors.
        threads = min(_WARP * math.ceil(lanes / (_WARP * self._processors)), MAX_BLOCK)
        grid, block = (math.ceil(lanes / threads), 1, 1), (threads, 1, 1)
        with self._current():
            # On a stream of its own, a call fills the cores that another call's last flights leave.
            stream = _checked(cuda.cuStreamCreate(cuda.CUstream_flags.CU_STREAM_NON_BLOCKING))
            try:
                given = addresses.ctypes.data
                _checked(cuda.cuLaunchKernel(self._function, *grid, *block, 0, stream, given, 0))
                _checked(cuda.cuStreamSynchronize(stream))
            finally:
                cuda.cuStreamDestroy(stream)

    @contextlib.contextmanager
    def _current(self) -> Iterator[None]:
        _checked(self._cuda.cuCtxPushCurrent(self._context))
        try:
            yield
        finally:
            self._cuda.cuCtxPopCurrent()


def _checked(returned: tuple[Any, ...]) -> Any:
    """The value that a call of CUDA returns after its status."""
    status, *values = returned
    if status:
        raise RuntimeError(f"CUDA: {status.name}")
    return values[0] if values else None
