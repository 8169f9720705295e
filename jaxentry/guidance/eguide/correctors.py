"""The planner's two shooting methods, which differ in how they find the Jacobian."""

from jaxentry.inputs.choice import Choice
from jaxentry.inputs.declared import key
from jaxentry.inputs.schema import Gain, SmallAngle
from jaxentry.numerics.roots import shooting
from jaxentry.numerics.types import Scalar


class DifferenceShooting(shooting.DifferenceShooting):
    """Newton's method with a Jacobian from forward differences, as in the EGuide paper."""

    tolerance: Scalar = key(Gain, "5 %")
    """Shooting stops once the range and altitude errors are within this fraction of the terminal
    box's half-widths."""
    perturbation: Scalar = key(SmallAngle, "0.5 deg")
    """The change of bank with which the Jacobian's forward differences are taken."""


class AutodiffShooting(shooting.AutodiffShooting):
    """A damped Newton's method, with an exact Jacobian from automatic differentiation."""

    tolerance: Scalar = key(Gain, "5 %")
    """Shooting stops once the range and altitude errors are within this fraction of the terminal
    box's half-widths."""
    max_step: Scalar = key(SmallAngle, "25 deg")
    """The max change in one iteration of the initial bank, or of the bank's change over 500 s."""


CORRECTOR = Choice(
    "model",
    {"differences": DifferenceShooting, "autodiff": AutodiffShooting},
    shared=("tolerance",),
)
