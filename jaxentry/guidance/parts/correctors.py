"""The root finders that solve for a bank angle, with their scenario keys."""

from typing import Annotated

from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import Quantity
from jaxentry.numerics.roots import brent, newton
from jaxentry.numerics.types import Scalar

_Tolerance = Annotated[float, Quantity("rad", above=0, most=10)]
_Step = Annotated[float, Quantity("rad", above=0, most=180)]


class Brent(brent.Brent):
    """Brent's method, which searches the whole allowed range of bank.

    It is the corrector of Putnam et al., and the default tolerance is theirs.
    """

    tolerance: Scalar = key(_Tolerance, "0.1 deg")
    """The search stops once it has bracketed the bank to within this angle."""


class Newton(newton.Newton):
    """Newton's method from the last solution, with the slope from automatic differentiation.

    At the default tolerance, the derivative of a whole flight is accurate to about one part in 10⁴.
    """

    tolerance: Scalar = key(_Tolerance, "0.01 deg")
    """The search stops after a step in bank that is smaller than this."""
    max_step: Scalar = key(_Step, "25 deg")
    """The max change of bank in one iteration."""


class Secant(newton.Secant):
    """The secant method from the last solution, which needs no derivative."""

    tolerance: Scalar = key(_Tolerance, "0.001 deg")
    """The search stops after a step in bank that is smaller than this."""
    max_step: Scalar = key(_Step, "25 deg")
    """The max change of bank in one iteration."""
