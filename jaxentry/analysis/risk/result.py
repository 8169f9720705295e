"""What `risk` returns."""

import dataclasses
import functools
from typing import Any

import numpy as np
import xarray as xr

from jaxentry.analysis.risk.flights import Event
from jaxentry.analysis.risk.trials import Column, Estimate, effective_count
from jaxentry.dispersion.sampling import with_draws
from jaxentry.formatting.labels import file_attributes, labelled
from jaxentry.inputs.errors import InputError
from jaxentry.scenario.scenario import Scenario

_MIN_BEYOND = 20  # A level is reported only if this effective number of flights lies beyond it.


@dataclasses.dataclass(frozen=True)
class Risk:
    """The `probability` of a failure, with its 95% confidence interval from `lower` to `upper`.

    - `flights`: the number of flights flown.
    - `gradients`: how many of those flights were also differentiated.
    - `method`: how the probability was estimated.
    - `answer`: the result as a sentence.
    - `warnings`: any reasons to doubt the estimate. It is `trusted` if there are none.
    - `ways`: the probability of each failure mode, which is a limit or a status other than
      finished. One flight can fail in several ways, so their sum may exceed `probability`.
    - `worst`: the most likely failure that was found, as each dispersed key's value in SI and
      radians, with the most unusual first. It is empty if no flight failed.
    - `worst_sigmas`: how far each of those values is from its median, in standard deviations of an
      equivalent Gaussian. For a profile, this is the norm of all its noises, and has no sign.
    """

    probability: float
    lower: float
    upper: float
    flights: int
    gradients: int
    method: str
    answer: str
    warnings: tuple[str, ...]
    ways: dict[str, float]
    worst: dict[str, Any] = dataclasses.field(repr=False)
    worst_sigmas: dict[str, float] = dataclasses.field(repr=False)
    _dispersed: Scenario = dataclasses.field(repr=False)
    _event: Event = dataclasses.field(repr=False)
    _estimate: Estimate = dataclasses.field(repr=False)

    @property
    def trusted(self) -> bool:
        return not self.warnings

    @property
    def has_levels(self) -> bool:
        """Whether `level` and `to_xarray` apply: they need dispersions and one one-sided limit."""
        return len(self.ways) == 1 and bool(self._dispersed.dispersions)

    @functools.cached_property
    def scenario(self) -> Scenario:
        """The most likely failure, `worst`, as a scenario to fly or save.

        As in a sweep, guidance knows only the nominal values, not the dispersed ones.
        """
        if not self.worst and not self.probability:
            raise InputError("worst: no flight failed, so there is no failure to fly or save")
        failing = with_draws(self._dispersed, {k: np.asarray(x) for k, x in self.worst.items()})
        return dataclasses.replace(failing, dispersions={}, correlation=None)

    def level(self, chance: float) -> float:
        """The level, in SI and radians, that the output exceeds with the probability `chance`.

        No new flights are flown, so `chance` can be only about a hundred times smaller than
        `probability`. An `InputError` is raised if too few flights lie beyond the level.
        """
        if not 0 < chance < 1:
            raise InputError(f"chance: {chance!r} is not between 0 and 1")
        levels, weights = self._tail()
        beyond = int(np.searchsorted(np.cumsum(weights), chance))
        if beyond == weights.size or effective_count(weights[:beyond]) < _MIN_BEYOND:
            raise InputError(
                f"chance: too few of these flights lie near a probability of {chance:g}; "
                "run `risk` again with a level nearer to it"
            )
        return float(levels[beyond])

    def to_xarray(self) -> xr.Dataset:
        """The probability (`chance`) of exceeding each `level`, which is in SI and degrees.

        Levels with too few flights beyond them for a reliable estimate are left out.
        """
        levels, weights = self._tail()
        chances, squares = np.cumsum(weights), np.cumsum(weights**2)
        reliable = np.flatnonzero((chances**2 >= _MIN_BEYOND * squares) & (chances <= 1))
        name, level, _, units = self._event.thresholds[0]
        scalars = {key: getattr(self, key) for key in ("probability", "lower", "upper", "method")}
        scalars |= {"figure": name, "threshold": labelled(level, units)[0].item()}
        return xr.Dataset(
            {"chance": ("level", chances[reliable])},
            {"level": ("level", *labelled(levels[reliable], units))},
            file_attributes() | scalars,
        )

    def _tail(self) -> tuple[Column, Column]:
        """Each flight's output and weight, sorted with the worst flight first."""
        if not self.has_levels:
            raise InputError("limit: levels need one limit on one side, and some dispersions")
        _, level, sign, _ = self._event.thresholds[0]
        margins = self._estimate.sample.margins[:, 0]
        order = np.argsort(-margins)[: np.isfinite(margins).sum()]
        return level + sign * margins[order], self._estimate.weights[order]
