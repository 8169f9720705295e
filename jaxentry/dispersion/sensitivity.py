"""Which dispersion drives which result, from one Jacobian of the nominal flight."""

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxentry.compiled.program import program
from jaxentry.dispersion import statistics
from jaxentry.dispersion.sampling import Sampler, Values
from jaxentry.dispersion.sweep import disperse
from jaxentry.flight.fly import as_flown, fly
from jaxentry.flight.result import Summary
from jaxentry.flight.setup import Setup
from jaxentry.flight.status import Status
from jaxentry.inputs.errors import InputError, require_whole
from jaxentry.results.datasets import field_units, mission_attributes
from jaxentry.results.labels import labelled
from jaxentry.scenario.keys import with_values
from jaxentry.scenario.scenario import Scenario

_COUNTS = ("reversals", "evaluations", "unconverged", "off_table")
OUTPUTS = {name: units for name, units in field_units(Summary).items() if name not in _COUNTS}

AGREEMENT = 0.15


def sensitivity(scenario: Scenario, samples: int = 0, seed: int = 0) -> xr.Dataset:
    """A linear dispersion budget, against `output` and `input`, in SI and degrees.

    - `jacobian`: each output's derivative by each dispersed number; NaN for a profile.
    - `contribution`: the deviation of the output that each input causes alone.
    - `share`: that input's part of the output's variance; correlated inputs split their joint part.
    - `deviation`: the linear estimate of the output's standard deviation.
    - `covariance`: the same between outputs, against `output` and `other_output`.

    With `samples`, a Monte Carlo gives `sampled_deviation`, and `agrees` says where the estimate is
    within 15% of it. It will not be for an output that switches decide, such as the miss.
    """
    require_whole("samples", samples, 0, 10**9)
    if not scenario.dispersions:
        raise InputError("dispersions: missing; a budget needs some, so add them")
    sampler = Sampler.of(scenario)
    status, slopes, effects = jax.device_get(_linearise(as_flown(scenario), sampler))
    if status != Status.FINISHED:
        raise InputError(
            f"scenario: the nominal flight did not finish: {Status(int(status)).advice}"
        )
    inputs, scale = (
        sorted(effects),
        np.array([labelled(1.0, units)[0] for units in OUTPUTS.values()]),
    )
    effects = {key: scale[:, None] * effects[key].reshape(len(OUTPUTS), -1) for key in inputs}
    coupled = _coupled(sampler, effects)

    def derivative(key: str) -> np.ndarray:
        spread, summed = sampler.spreads[key], slopes[key].reshape(len(OUTPUTS), -1).sum(axis=1)
        return (
            summed * np.nan
            if spread.noise_shape
            else scale * summed / labelled(1.0, spread.units)[0]
        )

    covariance = np.sum([effects[key] @ coupled[key].T for key in inputs], axis=0)
    variance, both = np.diag(covariance), ("output", "input")
    parts = np.transpose([(effects[key] * coupled[key]).sum(axis=1) for key in inputs])
    budget = xr.Dataset(
        {
            "jacobian": (both, np.transpose([derivative(key) for key in inputs])),
            "contribution": (
                both,
                np.transpose([np.linalg.norm(effects[key], axis=1) for key in inputs]),
            ),
            "share": (both, parts / np.where(variance > 0, variance, np.inf)[:, None]),
            "deviation": ("output", np.sqrt(variance)),
            "covariance": (("output", "other_output"), covariance),
        },
        {
            "output": list(OUTPUTS),
            "other_output": list(OUTPUTS),
            "input": inputs,
            "output_units": (
                "output",
                [labelled(0, units)[1]["units"] for units in OUTPUTS.values()],
            ),
        },
        mission_attributes(scenario.target, scenario.limits),
    )
    if not samples:
        return budget
    figures = statistics.statistics(disperse(scenario, samples, seed))
    sampled = np.array([figures[name]["std"] for name in OUTPUTS])
    agrees = np.isclose(budget["deviation"], sampled, rtol=AGREEMENT, atol=1e-6, equal_nan=True)
    return budget.assign(sampled_deviation=("output", sampled), agrees=("output", agrees))


def _coupled(sampler: Sampler, effects: Values) -> Values:
    """The effects times the inputs' correlation matrix."""
    if sampler.correlation is None:
        return effects
    names, factor = sampler.correlation.keys, np.asarray(sampler.correlation.factor)
    mixed = np.hstack([effects[key] for key in names]) @ factor @ factor.T
    return effects | {key: mixed[:, [i]] for i, key in enumerate(names)}


@program("the derivatives")
def _linearise(scenario: Setup, sampler: Sampler) -> tuple[jax.Array, Values, Values]:
    """The status, and the outputs' derivatives by each leaf and by each leaf's own noise."""

    def outputs(values: Values) -> tuple[jax.Array, jax.Array]:
        summary = fly(with_values(scenario, values)).summary
        return jnp.stack([getattr(summary, name) for name in OUTPUTS]), summary.status

    slopes, status = jax.jacfwd(outputs, has_aux=True)(sampler.nominal)
    effects = {}
    for key, spread in sampler.spreads.items():
        moves = jax.jacfwd(spread.linear)(jnp.zeros(spread.noise_shape), sampler.nominal[key])
        effects[key] = jnp.tensordot(slopes[key], moves, sampler.nominal[key].ndim)
    return status, slopes, effects
