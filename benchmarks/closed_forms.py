"""Failures of known probability, in as many random variables as a dispersed entry has."""

import numpy as np
from scipy import integrate, stats

from jaxentry.analysis.risk.trials import Trials

SIZE = 216
BLOCKS = [np.arange(202), *np.arange(202, SIZE)[:, None]]

_bump = np.exp(-(((np.arange(SIZE) - 60) / 8) ** 2))
ALONG = _bump / np.linalg.norm(_bump) * 0.6 + 0.8 * (np.arange(SIZE) == 205)
ACROSS = 1.0 * (np.arange(SIZE) == 210)
tail = stats.norm.sf


def plane(u):
    return u @ ALONG - stats.norm.isf(1e-6), ALONG + 0 * u


def bowl(u):
    margin = u @ ALONG + 0.08 * (u @ ACROSS) ** 2 - 4
    return margin, ALONG + 0.16 * np.outer(u @ ACROSS, ACROSS)


def two_modes(u):
    """The second is steep, so that plain samples give almost no hint of it."""
    first, second = u @ ALONG - 4, 6 * (u @ ACROSS - 4)
    return np.maximum(first, second), np.where((first > second)[:, None], ALONG, 6 * ACROSS)


def either_side(u):
    return np.abs(u @ ALONG - 0.05) - 3.5, np.outer(np.sign(u @ ALONG - 0.05), ALONG)


def _jitter(u):
    """Standard normal, and all but independent of everything smooth."""
    return stats.norm.ppf(1e4 * u.sum(axis=1) % 1 * (1 - 2e-12) + 1e-12)


def jagged(u):
    return 0.8 * u @ ALONG + 0.6 * _jitter(u) - 3.3, np.nan * u


def jagged_either_side(u):
    return np.abs(0.95 * u @ ALONG + np.sqrt(1 - 0.95**2) * _jitter(u)) - 3.5, np.nan * u


def rough_either_side(u):
    """As a guided miss is: with no trend, and with a gradient that does not see the switches."""
    margin = np.abs(u @ ALONG) + 0.03 * _jitter(u) - 3.5
    return margin, np.outer(np.sign(u @ ALONG), ALONG)


def cliffs(u):
    """Only whether it failed is known, as with a flight's status."""
    return np.where((u @ ALONG > 4) | (u @ ACROSS < -4), 1.0, -1.0), 0 * u


_BOWL = integrate.quad(lambda x: stats.norm.pdf(x) * tail(4 - 0.08 * x**2), -12, 12)[0]
_EITHER = 2 * tail(4) - tail(4) ** 2

# Each function, and its probability of failure.
CASES = {
    "A plane": (plane, 1e-6),
    "A curved surface": (bowl, _BOWL),
    "Two separate failure modes": (two_modes, _EITHER),
    "Failure on either side": (either_side, tail(3.55) + tail(3.45)),
    "Either side, slightly jagged": (rough_either_side, 2 * tail(3.5 / np.hypot(1, 0.03))),
    "A jagged plane, with no gradient": (jagged, tail(3.3)),
    "Either side, jagged and with no gradient": (jagged_either_side, 2 * tail(3.5)),
    "Two modes, known only as pass or fail": (cliffs, _EITHER),
}
PROBABILITIES = dict(CASES.values())


def trials(function, seed, budget=5000):
    return Trials(
        lambda u: function(u)[0][:, None],
        lambda u, way: function(u),
        BLOCKS,
        budget,
        np.random.default_rng(seed),
        yes_or_no=[0] * (function is cliffs),
    )
