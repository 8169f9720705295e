"""Read the distribution of a single key from its entry in `[dispersions]`."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxentry.inputs import units
from jaxentry.inputs.schema import Quantity, array
from jaxentry.numerics import distributions, shaped
from jaxentry.numerics.distributions import AbstractDistribution

_Kind = Callable[..., AbstractDistribution]

_SIDES = '{ below = "2 %", above = "5 %" }'
# A normal distribution is refused if it has an impossible value within this many σ.
_CHECKED_SIGMAS = 3


class Dispersed(NamedTuple):
    """The key that is being dispersed: its units and allowed range, and its nominal value."""

    quantity: Quantity
    nominal: np.ndarray | float
    # Reading a distribution adds its lowest and highest values to this, out to 3σ.
    ends: list[Any]

    def read(self, *written: Any) -> tuple[np.ndarray, dict[str, Any]]:
        """Convert written quantities to SI, or to fractions of the nominal if they are in %.

        Also returns the `relative` and `units` arguments of the distribution.
        """
        in_percent = {isinstance(x, str) and units.split(x)[1] in ("%", "percent") for x in written}
        if len(in_percent) > 1:
            raise ValueError("give all its numbers as percentages, or all in units")
        relative = in_percent.pop()
        found = array([units.to_si(x, "1" if relative else self.quantity.units) for x in written])
        if relative and found.any() and not np.any(self.nominal):
            raise ValueError("a percentage of a nominal zero is zero; give the spread in units")
        return found, {"relative": relative, "units": self.quantity.units}

    def sizes(self, *written: Any) -> tuple[list[Any], dict[str, Any]]:
        """As `read`, for widths and standard deviations, which must not be negative."""
        found, labels = self.read(*written)
        if found.min() < 0:
            raise ValueError(
                f"{written[found.argmin()]!r} is negative; give the size of the spread"
            )
        return [array(size) for size in found], labels

    def check_range(self, written: Any, below: Any, above: Any, relative: bool) -> None:
        """Raise if going `below` or `above` the nominal value leaves the key's allowed range."""
        scale = np.abs(self.nominal) if relative else 1
        lowest, highest = self.nominal - below * scale, self.nominal + above * scale
        self.ends.extend((lowest, highest))
        # An angle either wraps around or may have its nominal on a bound, as a vertical drop has.
        for extreme in () if self.quantity.units == "rad" else (np.min(lowest), np.max(highest)):
            bound = self.quantity.broken_bound(float(extreme))
            if bound:
                raise ValueError(
                    f"{written!r} is too wide, as the value must stay {bound}; narrow it"
                )


def _sides(value: Any) -> tuple[Any, Any]:
    if not isinstance(value, dict | list):
        return value, value
    if isinstance(value, list) or value.keys() != {"below", "above"}:
        raise ValueError(f"give one size, or one for each side of the nominal, as {_SIDES}")
    return value["below"], value["above"]


def _two_sided(
    symmetric: _Kind | None, asymmetric: _Kind, reach: float, value: Any, number: Dispersed
) -> AbstractDistribution:
    """A `symmetric` distribution from one size, or an `asymmetric` one from a size for each side.

    The values within `reach` times the size of the nominal must all be allowed.
    """
    (below, above), labels = number.sizes(*_sides(value))
    number.check_range(value, reach * below, reach * above, labels["relative"])
    if symmetric is None or isinstance(value, dict):
        return asymmetric(below, above, **labels)
    return symmetric(above, **labels)


def _truncated_normal(value: Any, number: Dispersed) -> AbstractDistribution:
    table = dict(value) if isinstance(value, dict) else {}
    deviation = table.pop("deviation", None)
    if deviation is None or table.keys() not in ({"within"}, {"below", "above"}):
        raise ValueError(
            'give a standard deviation and its bounds, as { deviation = "2 %", within = "5 %" }; '
            "below and above may replace within"
        )
    (sigma, below, above), labels = number.sizes(deviation, *_sides(table.get("within", table)))
    if not sigma or not below + above:
        raise ValueError(
            "the standard deviation and the range between the bounds must be above zero"
        )
    number.check_range(value, below, above, labels["relative"])
    return shaped.TruncatedNormal(sigma, below, above, **labels)


def _log_normal(value: Any, number: Dispersed) -> AbstractDistribution:
    if np.min(number.nominal) <= 0:
        raise ValueError("a log-normal multiplies the nominal value, which must be above zero")
    (sigma,), _ = Dispersed(Quantity("1"), 1, []).sizes(value)
    if sigma > 5:  # A factor of e⁵ at 1σ is almost surely a percentage without its % sign.
        raise ValueError(
            f'{value!r} is too wide for the standard deviation of a logarithm; try "{value} %"'
        )
    reach = _CHECKED_SIGMAS * sigma
    number.check_range(value, -np.expm1(-reach), np.expm1(reach), relative=True)
    return shaped.LogNormal(sigma, relative=True, units=number.quantity.units)


def _choice(value: Any, number: Dispersed) -> AbstractDistribution:
    table = value if isinstance(value, dict) else {"values": value}
    written = table.get("values")
    if not isinstance(written, list) or not written or table.keys() - {"values", "weights"}:
        raise ValueError("give a list of values, or { values = [...], weights = [...] }")
    weights = table.get("weights", [1] * len(written))
    if not isinstance(weights, list) or len(weights) != len(written):
        raise ValueError("give one weight for each value")
    weights = array([units.to_si(weight, "1") for weight in weights])
    if weights.min() <= 0:
        raise ValueError("every weight must be above zero")
    values, labels = number.read(*written)
    for text, one in zip(written, values, strict=True):
        for x in np.ravel(one * number.nominal if labels["relative"] else one):
            bound = number.quantity.broken_bound(float(x))
            if bound:
                raise ValueError(f"the choice {text!r} is impossible; the value must be {bound}")
    order = np.argsort(values)
    each = number.nominal if labels["relative"] else np.ones(np.shape(number.nominal))
    number.ends.extend((values.min() * each, values.max() * each))
    return shaped.Choice(array(values[order]), weights[order] / weights.sum(), **labels)


def _offset(value: Any, number: Dispersed) -> AbstractDistribution:
    if isinstance(value, list) and np.shape(number.nominal) != (len(value),):
        raise ValueError(f"give one offset, or a list of {np.size(number.nominal)}")
    found, labels = number.read(*(value if isinstance(value, list) else [value]))
    offset = distributions.Offset(offset=array(found.reshape(np.shape(value))), **labels)
    change = offset.added_to(number.nominal) - number.nominal  # pyright: ignore
    number.check_range(value, -change, change, relative=False)
    return offset


DISTRIBUTIONS: dict[str, Callable[[Any, Dispersed], AbstractDistribution]] = {
    "normal": functools.partial(
        _two_sided, distributions.Normal, shaped.SplitNormal, _CHECKED_SIGMAS
    ),
    "uniform": functools.partial(_two_sided, distributions.Uniform, shaped.OffsetUniform, 1),
    "triangular": functools.partial(_two_sided, None, shaped.Triangular, 1),
    "truncated_normal": _truncated_normal,
    "log_normal": _log_normal,
    "choice": _choice,
    "offset": _offset,
}
