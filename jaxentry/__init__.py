"""Differentiable atmospheric entry guidance.

The public interface is the names in `__all__`, and those of the modules `plot`, `parts` and `gym`.
Importing the package turns on JAX's float64, unless `JAX_ENABLE_X64` is set.
"""

import lazy_loader

from jaxentry import _jax_setup
from jaxentry._version import __version__ as __version__

_jax_setup.configure()

# The public names are listed in __init__.pyi, and each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
