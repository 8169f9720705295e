"""The warm start: the solver state that one optimum passes to the next solve.

Its array shapes depend only on the number of intervals, whatever constraints it was found under. A
cold solve is given a blank start, so one compiled program serves both cases.

It holds the profiles, the states and the Lagrange multipliers. They are resampled in time for
another number of intervals, and the constraints that both problems have keep their multipliers. A
robust design uses the start for its nominal search.
"""

import zlib
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt32

from jaxentry.design.excess import Excess
from jaxentry.design.profile.transcription import TIME_SCALE, Transcription
from jaxentry.numerics.interior_point import Point
from jaxentry.numerics.types import Column, Flag, Scalar

# The padded number of inequalities at one node. With every option set, an interval has 51 and the
# final node has 22.
_MAX_INEQUALITIES = 64
_STATE_SIZE = 7  # Position, velocity and heat load.


class Multipliers(NamedTuple):
    """The Lagrange multipliers of the inequalities, padded to a fixed number of columns.

    Each column's tag is a hash of its constraint's name, or 0 for padding.
    """

    values: Float[Array, "*intervals columns"]
    tags: UInt32[Array, " columns"]

    @classmethod
    def of(cls, values: Array, tags: np.ndarray) -> "Multipliers":
        padding = [(0, _MAX_INEQUALITIES - tags.size)]
        return cls(jnp.pad(values, [(0, 0)] * (values.ndim - 1) + padding), jnp.pad(tags, padding))

    def matching(self, tags: np.ndarray) -> Array:
        """The columns with these tags; zero for a constraint that the start did not have."""
        same = tags[:, None] == self.tags
        return jnp.where(same.any(axis=1), self.values[..., same.argmax(axis=1)], 0.0)


class Tags(NamedTuple):
    """The tags of an interval's inequalities and of the final node's, in the order of `stacked`."""

    along: np.ndarray
    end: np.ndarray

    @classmethod
    def of(cls, along: dict[str, Excess], end: dict[str, Excess]) -> "Tags":
        def tags(excesses: dict[str, Excess]) -> np.ndarray:
            counts = {k: jnp.size(e.value) * (2 if e.equality else 1) for k, e in excesses.items()}
            names = [f"{key} {i}" for key, count in counts.items() for i in range(count)]
            return np.array([zlib.crc32(name.encode()) for name in names], np.uint32)

        return cls(tags(along), tags(end))


class Start(NamedTuple):
    """The solver's last point, with the scaling that came from its own first guess removed."""

    usable: Flag  # False if it is blank, or its search diverged.
    angles: Float[Array, "coefficients 2"]  # Spline coefficients of alpha and bank.
    duration: Scalar
    ceilings: Column
    states: Float[Array, "nodes size"]
    costates: Float[Array, "intervals size"]
    along: Multipliers
    end: Multipliers

    @classmethod
    def blank(cls, intervals: int) -> "Start":
        tags = np.zeros(_MAX_INEQUALITIES, np.uint32)
        fields: tuple = (
            np.array(False),
            np.zeros((intervals + 2, 2)),
            np.ones(()),
            np.zeros(3),
            np.zeros((intervals + 1, _STATE_SIZE)),
            np.zeros((intervals, _STATE_SIZE)),
            Multipliers._make((np.zeros((intervals, tags.size)), tags)),
            Multipliers._make((np.zeros(tags.size), tags)),
        )
        return cls(*fields)

    @classmethod
    def at(cls, point: Point, problem: Transcription, tags: Tags) -> "Start":
        own = problem.own(point.parameters[problem.uses[0]])
        along, end = jnp.split(point.multipliers, [problem.intervals * tags.along.size])
        return cls(
            jnp.stack([jnp.isfinite(part).all() for part in point]).all(),
            point.parameters[:-4].reshape(2, -1).T,
            own.duration,
            own.ceilings,
            point.states * _state_units(problem),
            point.costates,
            Multipliers.of(along.reshape(problem.intervals, -1), tags.along),
            Multipliers.of(end, tags.end),
        )

    def point(self, problem: Transcription, tags: Tags, entry: Column) -> Point:
        """The inverse of `at`, for another problem with its own scaled `entry` state."""
        stretch = jnp.log(self.duration / problem.duration) / TIME_SCALE
        return Point(
            jnp.hstack([self.angles.T.ravel(), stretch, self.ceilings / problem.peaks]),
            jnp.vstack([entry, self.states[1:] / _state_units(problem)]),
            jnp.append(self.along.matching(tags.along), self.end.matching(tags.end)),
            self.costates,
        )

    def resampled(self, intervals: int) -> "Start":
        """This start on another number of intervals, by linear interpolation in time."""
        before = len(self.costates)
        if intervals == before:
            return self

        def read(rows: Array, first: float) -> Array:
            """Row k belongs to the time `first + k`, in intervals."""
            old = (first + np.arange(len(rows))) / before
            new = (first + np.arange(len(rows) + intervals - before)) / intervals
            return jnp.dot(np.transpose([np.interp(new, old, x) for x in np.eye(len(rows))]), rows)

        # A path constraint's multiplier is proportional to the length of its interval.
        along = read(self.along.values, 0.5) * (before / intervals)
        return self._replace(
            angles=read(self.angles, -0.5),
            states=read(self.states, 0),
            costates=read(self.costates, 1),
            along=self.along._replace(values=along),
        )


def _state_units(problem: Transcription) -> Column:
    """Factors that make scaled states comparable between problems. Only the heat load's differs."""
    return jnp.append(jnp.ones(_STATE_SIZE - 1), problem.heat_load)
