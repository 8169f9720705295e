"""What is believed before the record is read: the scenario's dispersions, and a rough atmosphere.

A real atmosphere has waves that a scenario's dispersion may lack, and a prior that is too smooth
gives bands that are too narrow. So a further Gauss–Markov profile is added, with the size and the
length that make the record most probable.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import linalg

from jaxentry.analysis.reconstruction.model import PROFILE, Unknowns
from jaxentry.dispersion.sampling import Sampler
from jaxentry.environment.atmosphere import PERTURBATION_SPAN
from jaxentry.inputs.schema import array
from jaxentry.numerics.distributions import AbstractDistribution, Ensemble, GaussMarkov
from jaxentry.scenario.scenario import Scenario

# The tables whose keys can affect a point mass that flies a given attitude.
_FLOWN = ("planet.", "atmosphere.", "vehicle.", "entry.", "entry_state.", "deorbit.")
_UNFLOWN = ("vehicle.bank_limits.", "vehicle.alpha_rate", "vehicle.heating.", "entry.bank")
BANK_KNOTS = 16


class Roughness(NamedTuple):
    """The further profile's deviation in the log of density, and its length in Earth's metres."""

    deviation: float
    length: float


FIRST_ROUGHNESS = Roughness(0.1, 10e3)
ROUGHNESSES = [
    Roughness(*x) for x in itertools.product(0.003 * 2 ** np.arange(9), (3e3, 10e3, 40e3))
]


def sampler_of(scenario: Scenario) -> Sampler:
    """The dispersions that a record can tell of, apart from the density's profile."""
    whole = Sampler.of(scenario)
    correlated = () if whole.correlation is None else whole.correlation.keys
    kept = [
        key
        for key in whole.distributions
        if key in correlated
        or (key.startswith(_FLOWN) and not key.startswith((*_UNFLOWN, PROFILE)))
    ]
    distributions = {key: whole.distributions[key] for key in kept}
    return Sampler(distributions, {key: whole.nominal[key] for key in kept}, whole.correlation)


class Prior:
    """The unknowns are `mean + factor @ x`, flattened, where x is standard normal."""

    def __init__(self, scenario: Scenario, sampler: Sampler, bank_deviation: float) -> None:
        atmosphere, self._bank_deviation = scenario.atmosphere, bank_deviation
        self._stretch, nodes = atmosphere.stretch, atmosphere.perturbation.size
        self.altitude = np.linspace(0, self._stretch * PERTURBATION_SPAN, nodes)
        self._shapes = {key: x.noise_shape for key, x in sorted(sampler.distributions.items())}
        count = sum(int(np.prod(shape)) for shape in self._shapes.values())
        self.profile = slice(count, count + nodes)
        self.mean = np.zeros(count + nodes + BANK_KNOTS)
        self.mean[self.profile], self._own = self._moments(scenario.dispersions.get(PROFILE))

    def factor(self, roughness: Roughness) -> np.ndarray:
        rough = roughness.deviation**2 * self._correlation(self._stretch * roughness.length)
        blocks = (
            np.eye(self.profile.start),
            linalg.cholesky(self._own + rough, lower=True),
            self._bank_deviation * np.eye(BANK_KNOTS),
        )
        return np.asarray(linalg.block_diag(*blocks))

    def places(self) -> dict[str, slice]:
        """Where each key's noise lies among the flattened unknowns."""
        ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in self._shapes.values())])
        return dict(
            zip(self._shapes, itertools.starmap(slice, itertools.pairwise(ends)), strict=True)
        )

    def unknowns(self, flat: np.ndarray) -> Unknowns:
        noises = {key: flat[x].reshape(self._shapes[key]) for key, x in self.places().items()}
        return Unknowns(noises, array(flat[self.profile]), array(flat[self.profile.stop :]))

    def _correlation(self, length: float) -> np.ndarray:
        return np.exp(-np.abs(self.altitude[:, None] - self.altitude) / length)

    def _moments(self, spread: AbstractDistribution | None) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the covariance of the scenario's own dispersion of the profile."""
        zeros = np.zeros_like(self.altitude)
        if isinstance(spread, Ensemble):
            members = np.asarray(spread.members)
            return members.mean(axis=0), np.cov(members.T, bias=True)
        if isinstance(spread, GaussMarkov):
            correlation = self._correlation(float(spread.correlation_length))
            return zeros, np.outer(spread.deviation, spread.deviation) * correlation
        return zeros, np.outer(zeros, zeros)
