"""Runs a GPU's kernel on the CPU, one thread after another, by way of a C++ compiler."""

import ctypes
import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from jaxentry.compiled.cuda import driver, kernel

# What CUDA has built in. The estimates are as rough as the hardware's may be.
BUILT_IN = """
#include <cmath>
#include <cstring>
using std::fabs, std::fma, std::isfinite, std::isnan;
#define __device__
#define __global__
#define __grid_constant__
#define __launch_bounds__(...)
#define __syncthreads_or(x) (x)
static thread_local struct { int x; } blockIdx, blockDim, threadIdx;
template <typename T> T rough(T x) { return x * T(1 + (sizeof(T) == 8 ? 1e-6 : 1e-7)); }
template <typename T> T rough_reciprocal(T x) { return rough(1 / x); }
template <typename T> T rough_reciprocal_root(T x) { return rough(1 / std::sqrt(x)); }
int __double2int_rz(double x) { return x != x ? 0 : fmin(fmax(x, -2147483648.0), 2147483647.0); }
#define __float2int_rz __double2int_rz
template <typename T> T erfinv(T x) {
    double low = -7, high = 7;
    for (int i = 0; i < 60; i++) (erf((low + high) / 2) < x ? low : high) = (low + high) / 2;
    return low;
}
"""
LAUNCH = """
extern "C" void launch(long long *lanes, Small *small, Tables **tables, char **work, char **results,
                       Own *own) {
    for (int i = 0; i < *lanes; i++) {
        blockIdx.x = i, blockDim.x = 1;
        fly(*lanes, *small, *tables, *work, *results, *own);
    }
}
"""


class OnHost:
    def __init__(self, text, _device):
        with tempfile.TemporaryDirectory() as folder:
            library = Path(folder) / "kernel.so"
            command = ["g++", "-std=c++17", "-w", "-shared", "-fPIC"]
            whole = BUILT_IN + driver.PRELUDE.read_text() + text + LAUNCH
            subprocess.run(
                [*command, "-xc++", "-", "-o", library], input=whole.encode(), check=True
            )
            self.launch = ctypes.CDLL(library).launch

    def run(self, _lanes, arguments):
        self.launch(*(ctypes.c_void_p(x.ctypes.data) for x in arguments))


def use_kernels(patch):
    """Have every batch that can be a kernel run as one."""
    if not shutil.which("g++"):
        pytest.skip("it needs g++")
    patch.setattr(driver, "is_nvidia", lambda _: True)
    patch.setattr(driver, "is_installed", lambda: True)
    patch.setattr(kernel, "_loaded", functools.cache(OnHost))
