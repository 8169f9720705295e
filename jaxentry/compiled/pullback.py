"""A reverse-mode gradient, split into two programs: the forward pass and the reverse pass.

The two compile in parallel, which is faster than compiling one combined program. The forward
program can also run alone, when only the outputs are needed.
"""

from collections.abc import Callable
from typing import Any

from jaxentry.compiled.machine import cores
from jaxentry.compiled.program import Executable, Program
from jaxentry.compiled.threads import ThreadPool
from jaxentry.numerics.passes import Passes


class Pullback:
    """Compiles `function(*arguments, weights)`, which returns outputs and their weighted gradient.

    The outputs must not depend on the weights. Call `forward(*arguments, weights)` for the outputs
    and the residuals (the values saved for the reverse pass), and then `reverse(residuals,
    *arguments, weights)` for the gradient. Calling the object does both.
    """

    def __init__(self, function: Callable[..., tuple[Any, Any]]) -> None:
        def passes(*arguments: Any) -> Passes:
            return Passes(lambda weights: function(*arguments[:-1], weights), arguments[-1])

        def forward(*arguments: Any) -> tuple[Any, list[Any]]:
            return passes(*arguments).forward()

        def reverse(residuals: list[Any], *arguments: Any) -> Any:
            return passes(*arguments).reverse(residuals, arguments[-1])

        for part in (forward, reverse):  # A program's name is part of its key in the cache.
            part.__qualname__ = f"{function.__module__}.{function.__qualname__}.{part.__name__}"
        self.forward = Program(forward, "the flights", "gradient")
        self.reverse = Program(reverse, "the gradient", "gradient")

    def compile(self, *arguments: Any, meanwhile: Callable[[], object] | None = None) -> None:
        """Compile both programs in parallel, and call `meanwhile` during any wait for them."""
        if cores() == 1:  # On one core, it is faster to compile each program when it is called.
            return
        started = []

        def compile_reverse() -> Executable:
            return self.reverse.compile(self.forward.blank_result(*arguments)[1], *arguments)

        # Should the thread fail, the first call of the reverse program raises the same error.
        with ThreadPool(1) as pool:
            self.forward.compile(
                *arguments, meanwhile=lambda: started.append(pool.submit(compile_reverse))
            )
            if started and meanwhile:
                meanwhile()

    def __call__(self, *arguments: Any) -> tuple[Any, Any]:
        self.compile(*arguments)
        outputs, residuals = self.forward(*arguments)
        return outputs, self.reverse(residuals, *arguments)
