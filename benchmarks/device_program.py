"""The kernels, loops and memory of each law's sweep, compiled for an A100. It gives no time.

Run: python benchmarks/device_program.py [LAW ...]
It needs the `cuda` extra, but no GPU: XLA compiles for a described device.
"""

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
