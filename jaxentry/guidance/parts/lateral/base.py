"""The interface that every lateral logic implements."""

import abc
from typing import Generic, NamedTuple, TypeVar

import equinox as eqx
import jax.numpy as jnp

from jaxentry.guidance.parts.predictors.base import AbstractPredictor, Situation
from jaxentry.numerics.roots.base import AbstractRootFinder, Residual, Root, Search
from jaxentry.numerics.roots.implicit import find_root
from jaxentry.numerics.types import Count, Flag, Scalar, ScalarLike

Memory = TypeVar("Memory")


class Cues(NamedTuple):
    """What the range (longitudinal) guidance passes to the lateral logic in one cycle."""

    magnitude: Scalar  # The bank magnitude to command, rad.
    for_range: Scalar  # The magnitude that nulls the range error, before any limits, rad.
    targeting: Flag  # Whether the law has begun to steer for the target.
    replan: Flag  # Whether this cycle may predict.
    # Whether the sensed L/D is high, which calls for an early reversal.
    high_lift: Flag | bool = False
    found: Root | None = None  # The lateral unknown, if `aim` has already solved for it.


class Steering(NamedTuple):
    """The signed bank command (rad), with the work and the outcome of any search for it.

    `delay` is that of a reversal, for `Command`.
    """

    bank: Scalar
    evaluations: Count
    converged: Flag
    delay: ScalarLike = 0.0


class AbstractLateral(eqx.Module, Generic[Memory]):
    """Chooses the sign of the bank.

    Range depends on the reversals that are assumed, so the lateral logic also defines the range
    error that the corrector nulls.
    """

    @abc.abstractmethod
    def init(self, situation: Situation) -> Memory:
        """The lateral memory at entry."""

    @abc.abstractmethod
    def bank_bounds(self, aligning: Flag) -> tuple[Scalar, Scalar]:
        """The bounds on the bank magnitude, rad, given whether heading alignment has begun."""

    def holding(self, memory: Memory, situation: Situation) -> Flag:
        """Whether a roll is under way, during which no new prediction should be made."""
        return jnp.array(False)

    def levelling_speed(self, situation: Situation) -> ScalarLike:
        """The speed (m/s) below which the bank no longer follows the range solution; 0 if none."""
        return 0.0

    @abc.abstractmethod
    def range_error(
        self, memory: Memory, situation: Situation, predictor: AbstractPredictor, previous: Scalar
    ) -> Residual:
        """The predicted overshoot (rad of arc) as a function of the bank magnitude.

        `previous` is the magnitude that was last solved for.
        """

    def aim(
        self,
        memory: Memory,
        situation: Situation,
        predictor: AbstractPredictor,
        corrector: AbstractRootFinder,
        search: Search,
        steering: Flag,
    ) -> tuple[Root, Root | None]:
        """Solve for the bank magnitude that nulls the range error.

        A lateral logic may solve for its own unknown at the same time, if `steering` says that this
        cycle is to do so. It returns that as the second result, which the law passes to `steer` as
        `Cues.found`. Otherwise the second result is None.
        """
        error = self.range_error(memory, situation, predictor, search.guess)
        return find_root(corrector, error, search), None

    @abc.abstractmethod
    def steer(
        self, memory: Memory, situation: Situation, cues: Cues, corrector: AbstractRootFinder
    ) -> tuple[Steering, Memory]:
        """The signed bank command, and the next memory."""
