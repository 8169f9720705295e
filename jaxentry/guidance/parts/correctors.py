"""Root finders for a bank angle, with their keys."""

from typing import Annotated

from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import Quantity
from jaxentry.numerics.roots import brent, newton
from jaxentry.numerics.types import Scalar

_Tolerance = Annotated[float, Quantity("rad", above=0, most=10)]
_Step = Annotated[float, Quantity("rad", above=0, most=180)]


class Brent(brent.Brent):
    """Brent's method over the whole range of bank, to a bracket of `tolerance` (rad)."""

    tolerance: Scalar = key(_Tolerance, "0.1 deg")


class Newton(newton.Newton):
    """Newton's method on an autodiff slope, until a step is under `tolerance` (rad).

    The default is about the loosest at which a flight's derivative is good to one part in 10⁴.
    """

    tolerance: Scalar = key(_Tolerance, "0.01 deg")
    max_step: Scalar = key(_Step, "25 deg")


class Secant(newton.Secant):
    """The secant method, until a step is under `tolerance` (rad)."""

    tolerance: Scalar = key(_Tolerance, "0.001 deg")
    max_step: Scalar = key(_Step, "25 deg")
