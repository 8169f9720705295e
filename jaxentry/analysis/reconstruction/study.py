"""`reconstruct`: read and screen a record, fit it, and say what the fit means."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import interpolate

from jaxentry.analysis.reconstruction import model as flight
from jaxentry.analysis.reconstruction import screening
from jaxentry.analysis.reconstruction.fit import Fit, fitted, padded
from jaxentry.analysis.reconstruction.posterior import Posterior
from jaxentry.analysis.reconstruction.prior import BANK_KNOTS, Prior, sampler_of
from jaxentry.analysis.reconstruction.record import FIELDS, Noise, Noises, Record, read_record
from jaxentry.analysis.reconstruction.result import Reconstruction
from jaxentry.compiled import machine
from jaxentry.compiled.notice import notice
from jaxentry.flight.fly import as_flown
from jaxentry.formatting.labels import labelled
from jaxentry.guidance.open_loop.laws import ConstantBank, ScheduledBank
from jaxentry.inputs.errors import InputError
from jaxentry.inputs.schema import array
from jaxentry.results.flight import fly
from jaxentry.scenario.scenario import Scenario

_STEPS_ROUNDED_TO = 256  # So that records of similar lengths share a compiled program.
# rad. Interpolating a bank between its rows leaves about this error. Empirical.
_LEAST_BANK_ERROR = math.radians(0.1)
# The model does not explain a record beyond these: the scatter over the stated noise, the share of
# wild points, a key's move in prior deviations, and the log of density over the scenario's.
_MAX_SCATTER, _MAX_WILD, _MAX_MOVE, _MAX_LOG_DENSITY = 1.5, 0.05, 4.5, math.log(1.5)


@machine.on_the_host
def reconstruct(
    scenario: Scenario,
    record: str | os.PathLike[str] | Mapping[str, Any] | xr.Dataset,
    *,
    noise: Noises | None = None,
    entry_time: float = 0.0,
    columns: Mapping[str, Any] | None = None,
) -> Reconstruction:
    """Find the path, the atmosphere and the dispersed keys that best explain a flight's record.

    - `record` is a table's file, or columns by name in SI and degrees, with loads in g. It has
      `time`, and any of `load`, `axial_load`, `normal_load`, `drag`, `altitude`, `speed`,
      `latitude` and `longitude`. A guided flight also needs its `bank`. A blank or NaN is a gap.
    - `noise` gives the standard deviation of each column to fit, as "0.3 %", as "50 m", or as a
      pair of both. Without it, every column is fitted, with a typical noise.
    - `entry_time` is what the record's clock reads at the scenario's entry state, s.
    - `columns` names the file's columns, if their headings do not.

    The scenario's dispersions are the prior, and a key that is not dispersed is taken as exact.
    """
    if not isinstance(scenario, Scenario):
        raise TypeError(f"reconstruct takes a Scenario, not {type(scenario).__name__}")
    if scenario.vehicle.jettison_ratio is not None:
        raise InputError("vehicle.jettison_ratio: a reconstruction cannot allow for a drag skirt")
    whole, nominal = read_record(record, noise, columns, entry_time), fly(scenario).to_xarray()
    whole = whole._replace(noise={name: _floored(whole, name) for name in whole.noise})
    used = screening.before_events(whole, nominal)
    screening.check(used if used.time.size > whole.time.size / 20 else whole, nominal)
    model, bank_deviation = _model(scenario, used, nominal)
    used = used.rows(np.isfinite([used.columns[name] for name in used.measured]).any(axis=0))
    prior = Prior(scenario, model.sampler, bank_deviation)
    with notice("Reconstructing"):
        fit = fitted(model, prior, used, screening.suspects(used))
        posterior = Posterior(scenario, prior, fit)
        path = posterior.path()
        atmosphere = posterior.atmosphere(path.sel(time=slice(used.time[0], None)))
        fits = _fits(prior, used, fit)
    confounded, notes = posterior.confounded(), []
    for group in confounded:
        notes.append(f"The record cannot tell apart {', '.join(group)}; the prior divides them.")
    if not any(key.startswith("vehicle.cd") for key in model.sampler.distributions):
        notes.append(
            "CD is not dispersed, so any error in it is in the density, and not in its band."
        )
    if used.time[-1] < whole.time[-1] and np.isfinite(screening.first_event(nominal)):
        notes.append(f"Rows after {used.time[-1]:,.1f} s are left out, as an event follows.")
    for name in (name for name in whole.columns if name not in used.columns):
        notes.append(f"Its {name} is left out, as that begins after the event.")
    if fit.wild.any():
        notes.append(f"Wild points left out: {fit.wild.sum():,}.")
    return Reconstruction(
        path=path,
        atmosphere=atmosphere,
        keys=posterior.keys(),
        fit=fits,
        scenario=posterior.scenario(),
        confounded=confounded,
        converged=fit.converged,
        notes=notes,
        warnings=_warnings(used, prior, fit, atmosphere),
    )


def _floored(record: Record, name: str) -> Noise:
    """A purely relative noise gets a floor, which is the size of any readings below zero."""
    noise, (_, values) = record.noise[name], record.known(name)
    if noise.floor or not values.size:
        return noise
    negative = -values[values < 0]
    least = 1e-7 * noise.fraction * np.abs(values).max()
    return noise._replace(floor=max(least, 1.5 * np.median(negative) if negative.size > 5 else 0))


def _model(scenario: Scenario, record: Record, nominal: xr.Dataset) -> tuple[flight.Model, float]:
    """The model, and the standard deviation of the error in the bank at each of its knots."""
    duration, law = record.time[-1], scenario.guidance
    steps = _STEPS_ROUNDED_TO * math.ceil(
        2 * duration / scenario.simulation.step / _STEPS_ROUNDED_TO
    )
    times = np.linspace(0, duration, 2 * steps + 1)
    is_open_loop = isinstance(law, ConstantBank | ScheduledBank) and scenario.abort is None
    is_open_loop &= not any(key.startswith("guidance.") for key in scenario.dispersions)

    def flown(name: str, is_needed: bool) -> np.ndarray:
        if name in record.columns:
            time, angle = record.known(name)
        elif is_open_loop or not is_needed:
            time, angle = nominal["time"].values, np.radians(nominal[name].values)
        else:
            raise InputError(
                f"record: has no {name}, which a guided flight or a dispersed law needs"
            )
        time, first = np.unique(time, return_index=True)
        curve = interpolate.Akima1DInterpolator(time, np.unwrap(angle[first]), method="makima")
        return curve(np.clip(times, time[0], time[-1]))

    bank = flown("bank", is_needed=bool(np.abs(nominal["lift_to_drag"]).max() > 1e-6))
    commands_alpha = law.commands_alpha or getattr(law, "alpha", None) is not None
    alpha = flown("alpha", is_needed=True) if commands_alpha or "alpha" in record.columns else None
    deviation = _LEAST_BANK_ERROR
    if "bank" in record.columns:
        rows = record.known("bank")[0].size / BANK_KNOTS
        deviation = math.hypot(deviation, record.noise["bank"].floor / math.sqrt(rows))
    altitude = np.interp(times[::2], nominal["time"], nominal["altitude"])
    sampler = sampler_of(scenario)
    varying = [*sampler.distributions, flight.PROFILE]
    model = flight.Model(
        as_flown(scenario, varying), sampler, *map(array, (duration, bank, alpha, altitude))
    )
    return model, deviation


def _fits(prior: Prior, record: Record, fit: Fit) -> xr.Dataset:
    found, _ = flight.predicted(
        fit.model, prior.unknowns(fit.flat), padded(record.time), record.measured
    )
    columns = {}
    for i, name in enumerate(record.measured):
        units = FIELDS[name].units
        columns[name] = "time", *labelled(record.columns[name], units)
        columns[f"{name}_fitted"] = (
            "time",
            *labelled(np.asarray(found)[: record.time.size, i], units),
        )
        columns[f"{name}_residual"] = "time", fit.residuals[:, i], {"units": "1"}
        columns[f"{name}_wild"] = "time", fit.wild[:, i], {"units": "1"}
    return xr.Dataset(columns, {"time": ("time", record.time, {"units": "s"})})


def _warnings(record: Record, prior: Prior, fit: Fit, atmosphere: xr.Dataset) -> list[str]:
    found = [] if fit.converged else ["the fit did not converge, so its bands mean little"]
    for i, (name, scatter) in enumerate(zip(record.measured, fit.noise_factors, strict=True)):
        wild = fit.wild[:, i].sum() / np.isfinite(fit.residuals[:, i]).sum()
        if scatter > _MAX_SCATTER:
            found.append(
                f"the model does not explain {name}, whose residuals are {scatter:.1f} times its "
                "noise; the bands allow for that, but check the noise and what is dispersed"
            )
        if wild > _MAX_WILD:
            found.append(f"the model does not explain {wild:.0%} of {name}, which is left out")
    for key, place in prior.places().items():
        move = np.abs(fit.flat[place]).max()
        if move > _MAX_MOVE:
            found.append(
                f"{key} has moved by {move:.1f} standard deviations of its dispersion; check its "
                "nominal value, and the record's clock"
            )
    ratio = np.log(atmosphere["density"].values / atmosphere["prior_density"].values)
    if ratio.size and np.abs(np.median(ratio)) > _MAX_LOG_DENSITY:
        found.append(
            f"the density is typically {np.exp(np.median(ratio)):.2g} times the scenario's; check "
            "the record's clock, the entry altitude and the planet"
        )
    return found
