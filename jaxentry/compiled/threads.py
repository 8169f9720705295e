"""A thread pool whose threads inherit the caller's JAX settings."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax


class ThreadPool(ThreadPoolExecutor):
    """Runs each task with the JAX settings of the thread that submitted it.

    `jax.default_device`, `jax.enable_x64` and `jax.default_matmul_precision` apply only to the
    thread that enters them, so an ordinary pool would ignore them.
    """

    def submit(self, work: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future:
        settings = jax.config.values

        def as_caller() -> Any:
            with (
                jax.default_device(settings["jax_default_device"]),
                jax.enable_x64(settings["jax_enable_x64"]),
                jax.default_matmul_precision(settings["jax_default_matmul_precision"]),
            ):
                return work(*arguments, **keywords)

        return super().submit(as_caller)
