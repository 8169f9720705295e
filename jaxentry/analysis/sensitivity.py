"""Which dispersions drive each output, from Sobol indices and from the nominal Jacobian."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxentry.analysis.sobol import is_constant, total_shares
from jaxentry.compiled.machine import cores, on_the_host
from jaxentry.compiled.notice import notice
from jaxentry.compiled.program import program
from jaxentry.dispersion.effect import check_varied
from jaxentry.dispersion.running.batch import fly_each
from jaxentry.dispersion.sampling import Sampler, Values
from jaxentry.flight.fly import as_flown, fly_summary
from jaxentry.formatting.labels import labelled
from jaxentry.inputs.errors import InputError, require_whole
from jaxentry.results.datasets import mission_attributes, quantities, smooth_outputs
from jaxentry.scenario.derivation import changed
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.setup import Setup
from jaxentry.subsystems.status import Status

# How closely the linear budget must match the sampled one to agree. Both are empirical choices.
AGREEMENT = 0.15  # The relative difference in an output's standard deviation.
_SHARE_AGREEMENT = 0.1  # The distance of a share from the total index's confidence interval.
_CIRCULAR = ("longitude", "heading")  # Outputs whose names end in these wrap around at 360°.


@on_the_host
def sensitivity(scenario: Scenario, samples: int = 512, seed: int = 0) -> xr.Dataset:
    """A dispersion budget: how much of each output's variance each dispersed input causes.

    The dataset has the dimensions `output` and `input`, and is in SI and degrees.

    The sampled results take `samples` flights, and as many again for each input. They are left out
    if `samples` is 0.

    - `total_shares`: Sobol's total index, the share of the output's variance that would remain, on
      average, if all other inputs were fixed. An interaction counts towards every input in it, so
      the sum may exceed one. A profile is one input. Correlated inputs form a `group`, and each of
      them is given the share of the whole group.
    - `total_shares_lower`, `total_shares_upper`: the 95% confidence interval of that index.
    - `sampled_deviation`: the output's standard deviation.

    The linear estimates come from one Jacobian of the nominal flight.

    - `jacobian`: the derivative of each output with respect to each input; NaN for a profile.
    - `contribution`: the standard deviation of the output that each input causes alone.
    - `share`: that input's share of the output's variance. Correlated inputs split their joint
      part.
    - `deviation`: the linear estimate of the output's standard deviation.
    - `covariance`: the covariance between outputs, with the dimensions `output` and `other_output`.

    `agrees` is true for an output whose `deviation` is within 15% of `sampled_deviation`.
    `shares_agree` is true if every `share` is within 0.1 of the confidence interval of its total
    index. Neither will be true for an output that depends mainly on discrete guidance decisions,
    such as the miss distance after bank reversals.
    """
    require_whole("samples", samples, 0, 10**6)
    require_whole("seed", seed, 0, 2**32 - 1)
    if not scenario.dispersions:
        raise InputError("dispersions: missing; a budget needs some, so add them")
    for caution in check_varied(scenario, "", (), dispersed=True):
        warnings.warn(caution, stacklevel=2)
    sampler, output_units = Sampler.of(scenario), smooth_outputs(scenario)
    flown = as_flown(scenario, scenario.dispersions)

    def compile_samples() -> None:
        if samples and cores() > 1:
            fly_each(scenario, sampler.draw(np.arange(1), seed))

    linearise = _linearise.compile(flown, sampler, meanwhile=compile_samples)
    status, values, slopes, effects = jax.device_get(linearise(flown, sampler))
    if status != Status.FINISHED:
        raise InputError(
            f"scenario: the nominal flight did not finish: {Status(int(status)).advice}"
        )
    inputs = sorted(effects)
    scale = np.array([labelled(1.0, units)[0] for units in output_units.values()])
    effects = {key: scale[:, None] * effects[key].reshape(len(output_units), -1) for key in inputs}
    # An output that the stop condition fixes has derivatives that are only rounding errors.
    spread = np.sqrt(sum(np.sum(effect**2, axis=1) for effect in effects.values()))
    is_fixed = is_constant(spread, scale * values)
    effects = {key: np.where(is_fixed[:, None], 0, effect) for key, effect in effects.items()}
    coupled = _coupled(sampler, effects)

    def derivative(key: str) -> np.ndarray:
        distribution = sampler.distributions[key]
        summed = slopes[key].reshape(len(output_units), -1).sum(axis=1) * ~is_fixed
        if distribution.noise_shape:
            return summed * np.nan
        return scale * summed / labelled(1.0, distribution.units)[0]

    covariance = np.sum([effects[key] @ coupled[key].T for key in inputs], axis=0)
    variance, both = np.diag(covariance), ("output", "input")
    parts = np.transpose([(effects[key] * coupled[key]).sum(axis=1) for key in inputs])
    alone = np.transpose([np.linalg.norm(effects[key], axis=1) for key in inputs])
    shown_units = [labelled(0, units)[1]["units"] for units in output_units.values()]
    budget = xr.Dataset(
        {
            "jacobian": (both, np.transpose([derivative(key) for key in inputs])),
            "contribution": (both, alone),
            "share": (both, parts / np.where(variance > 0, variance, np.inf)[:, None]),
            "deviation": ("output", np.sqrt(variance)),
            "covariance": (("output", "other_output"), covariance),
        },
        {
            "output": list(output_units),
            "other_output": list(output_units),
            "input": inputs,
            "output_units": ("output", shown_units),
        },
        mission_attributes(scenario.target, scenario.all_limits()),
    )
    return _with_samples(budget, scenario, samples, seed) if samples else budget


def _with_samples(budget: xr.Dataset, scenario: Scenario, samples: int, seed: int) -> xr.Dataset:
    """Add the sampled results to a linear budget, and say where the two agree."""
    sampler = Sampler.of(scenario)
    first, second = (sampler.draw(start + np.arange(samples), seed) for start in (0, samples))
    centres, unfinished = {}, []

    def outputs(values: Values) -> np.ndarray:
        summary = fly_each(scenario, values)
        columns = {name: x.astype(float) for name, (x, _) in quantities(summary).items()}
        finished = summary.status == Status.FINISHED
        # Unwrap angles about one finished flight, so that crossing ±180° does not add variance.
        for name in [name for name in columns if name.endswith(_CIRCULAR)]:
            near = centres.setdefault(name, columns[name][finished.argmax()])
            columns[name] -= 360 * np.round((columns[name] - near) / 360)
        unfinished.append(np.mean(~finished))
        return np.where(finished, [columns[name] for name in budget["output"].values], np.nan).T

    inputs = list(map(str, budget["input"].values))
    group_of = _groups(sampler)
    groups = sorted(set(group_of.values()))
    with notice("Sampling the shares"):
        found = total_shares(outputs, first, second, groups)
    lost = np.mean(unfinished)
    if lost:
        warnings.warn(
            f"{lost:.1%} of the flights did not finish, and the sampled results leave them out; "
            "`risk` shows what makes them fail",
            stacklevel=3,
        )
    own, both = [groups.index(group_of[key]) for key in inputs], ("output", "input")
    shares, lower, upper = (x[:, own] for x in (found.shares, found.lower, found.upper))
    sampled = np.ma.masked_invalid(found.outputs).std(axis=0, ddof=1).filled(np.nan)
    agrees = np.isclose(budget["deviation"], sampled, rtol=AGREEMENT, atol=1e-6, equal_nan=True)
    linear = budget["share"].values @ np.equal.outer(own, own)
    outside = (linear < lower - _SHARE_AGREEMENT) | (linear > upper + _SHARE_AGREEMENT)
    return budget.assign(
        sampled_deviation=("output", sampled),
        agrees=("output", agrees),
        shares_agree=("output", ~outside.any(axis=1) | ~shares.any(axis=1)),
        total_shares=(both, shares),
        total_shares_lower=(both, lower),
        total_shares_upper=(both, upper),
    ).assign_coords(group=("input", [" + ".join(group_of[key]) for key in inputs]))


def _groups(sampler: Sampler) -> dict[str, tuple[str, ...]]:
    """Each key's group: the key itself and all keys correlated with it, directly or not."""
    from scipy.sparse.csgraph import connected_components

    groups: dict[str, tuple[str, ...]] = {key: (key,) for key in sampler.distributions}
    if sampler.correlation is not None:
        names, factor = sampler.correlation.keys, np.asarray(sampler.correlation.factor)
        sizes = [np.prod(sampler.distributions[key].noise_shape, dtype=int) for key in names]
        owners = np.repeat(np.eye(len(names)), sizes, axis=1)
        labels = connected_components(owners @ (np.abs(factor @ factor.T) > 1e-6) @ owners.T)[1]
        for key, label in zip(names, labels, strict=True):
            groups[key] = tuple(sorted(names[i] for i in np.flatnonzero(labels == label)))
    return groups


def _coupled(sampler: Sampler, effects: Values) -> Values:
    """The effects times the inputs' correlation matrix."""
    if sampler.correlation is None:
        return effects
    names, factor = sampler.correlation.keys, np.asarray(sampler.correlation.factor)
    mixed = np.hstack([effects[key] for key in names]) @ factor @ factor.T
    ends = np.cumsum([effects[key].shape[1] for key in names])
    return effects | dict(zip(names, np.split(mixed, ends[:-1], axis=1), strict=True))


@program("the derivatives")
def _linearise(scenario: Setup, sampler: Sampler) -> tuple[jax.Array, jax.Array, Values, Values]:
    """The nominal flight's status and outputs, and two sets of their derivatives.

    The first set (slopes) is with respect to each dispersed key's value. The second (effects) is
    with respect to each key's standard normal noise, before any correlation is applied.
    """

    def outputs(values: Values) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        summary = fly_summary(changed(scenario, values))
        found = jnp.stack([getattr(summary, name) for name in smooth_outputs(scenario)])
        return found, (summary.status, found)

    slopes, (status, nominal) = jax.jacfwd(outputs, has_aux=True)(sampler.nominal)
    effects = {}
    for key, distribution in sampler.distributions.items():
        moves = jax.jacfwd(distribution.linear)(
            jnp.zeros(distribution.noise_shape), sampler.nominal[key]
        )
        effects[key] = jnp.tensordot(slopes[key], moves, sampler.nominal[key].ndim)
    return status, nominal, slopes, effects
