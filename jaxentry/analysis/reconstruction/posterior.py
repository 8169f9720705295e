"""Turn a fit into an atmosphere, a path, estimates of keys and a scenario, with their errors."""

import dataclasses
import json

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax.flatten_util import ravel_pytree
from jaxtyping import Array
from scipy import linalg, ndimage, special
from scipy.sparse import csgraph

from jaxentry.analysis.reconstruction import model as flight
from jaxentry.analysis.reconstruction.fit import Fit, padded
from jaxentry.analysis.reconstruction.prior import Prior
from jaxentry.analysis.reconstruction.result import Estimate
from jaxentry.compiled.program import program
from jaxentry.dispersion.sampling import with_draws
from jaxentry.environment import bodies, sound
from jaxentry.environment.frames import body_of
from jaxentry.formatting.labels import file_attributes, labelled
from jaxentry.inputs.schema import array
from jaxentry.numerics.distributions import Components, Correlation, Normal
from jaxentry.numerics.types import Column
from jaxentry.scenario.building import validated
from jaxentry.scenario.derivation import changed
from jaxentry.scenario.scenario import Scenario

PATH_UNITS = {
    "altitude": "m",
    "speed": "m/s",
    "latitude": "rad",
    "longitude": "rad",
    "flight_path_angle": "rad",
    "heading": "rad",
    "mach": "1",
    "density": "kg/m^3",
    "dynamic_pressure": "Pa",
    "load": "g",
    "heat_rate": "W/m^2",
}
_PATH_ROWS = 512
_GAS_CONSTANT = 8.314462618  # J/mol/K
_ALIKE = 0.99  # Two unknowns are confounded if the cosine between their effects is above this.


def _deviations(slopes: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(((slopes @ covariance) * slopes).sum(axis=-1), 0))


def _columns(axis: str, name: str, units: str, *pair: np.ndarray) -> dict[str, tuple]:
    names = name, f"{name}_deviation"
    return {k: (axis, *labelled(x, units)) for k, x in zip(names, pair, strict=True)}


class Posterior:
    """Everything is made linear about the most probable unknowns."""

    def __init__(self, given: Scenario, prior: Prior, fit: Fit) -> None:
        model = fit.model
        self._given, self._model, self._prior, self._fit = given, model, prior, fit
        self._unknowns = prior.unknowns(fit.flat)
        self._values, self._slopes = jax.device_get(flight.key_slopes(model, self._unknowns))
        self._before = jax.device_get(flight.key_slopes(model, prior.unknowns(prior.mean)))
        self._prior_covariance = prior.factor(fit.roughness) @ prior.factor(fit.roughness).T

    def path(self) -> xr.Dataset:
        time = np.linspace(0, float(self._model.duration), _PATH_ROWS)
        arguments = self._model, self._unknowns, padded(time), tuple(PATH_UNITS)
        values = np.asarray(flight.predicted(*arguments)[0]).T
        deviations = _deviations(np.asarray(flight.slopes(*arguments)), self._fit.covariance).T
        columns = {}
        for (name, units), *pair in zip(PATH_UNITS.items(), values, deviations, strict=True):
            columns |= _columns("time", name, units, *pair)
        return xr.Dataset(columns, {"time": ("time", time, {"units": "s"})}, file_attributes())

    def atmosphere(self, path: xr.Dataset) -> xr.Dataset:
        """At the profile's nodes that a path crosses. Pressure is the weight of the air above."""
        path = path.sortby("altitude")
        lowest, highest = path["altitude"].values[[0, -1]]
        nodes, covariance = self._prior.altitude, self._fit.covariance
        spacing = nodes[1]
        below = np.arange(np.ceil(min(lowest, 0) / spacing), 0) * spacing
        altitude = np.concatenate([below, nodes])
        density, slopes = self._density(altitude, self._unknowns)
        before, first_slopes = self._density(altitude, self._prior.unknowns(self._prior.mean))

        planet = self._given.planet
        weight = density * float(planet.mu) / (float(planet.radius) + altitude) ** 2
        # Density is exponential between the nodes, and above the last.
        falls = np.log(weight[:-1] / weight[1:])
        layers = spacing * weight[1:] * special.exprel(falls)
        layers = np.append(layers, weight[-1] * spacing / max(falls[-10:].mean(), 1e-3))
        layer_slopes = layers[:, None] * (slopes + np.vstack([slopes[1:], slopes[-1:]])) / 2
        pressure = np.cumsum(layers[::-1])[::-1]
        pressure_slopes = np.cumsum(layer_slopes[::-1], axis=0)[::-1] / pressure[:, None]
        temperature = pressure * _molar_mass(self._given) / (_GAS_CONSTANT * density)

        # The profile's fine structure may also lie higher or lower, by the error in altitude.
        steepness = ndimage.uniform_filter1d(np.diff(self._unknowns.profile) ** 2, 5) ** 0.5
        misplaced = np.interp(altitude, nodes[1:] - spacing / 2, steepness / spacing)
        misplaced *= np.interp(altitude, path["altitude"], path["altitude_deviation"])
        of_density = np.hypot(_deviations(slopes, covariance), misplaced)
        of_temperature = np.hypot(_deviations(pressure_slopes - slopes, covariance), misplaced)

        columns = {}
        for name, units, values, relative in (
            ("density", "kg/m^3", density, of_density),
            ("pressure", "Pa", pressure, _deviations(pressure_slopes, covariance)),
            ("temperature", "K", temperature, of_temperature),
            ("prior_density", "kg/m^3", before, _deviations(first_slopes, self._prior_covariance)),
        ):
            columns |= _columns("altitude", name, units, values, values * relative)
        axis = {"altitude": ("altitude", altitude, {"units": "m"})}
        return xr.Dataset(columns, axis, file_attributes()).sel(altitude=slice(lowest, highest))

    def _density(self, altitude: np.ndarray, unknowns: flight.Unknowns) -> tuple[np.ndarray, ...]:
        """The density, and the derivatives of its log."""
        log, slopes = jax.device_get(_log_density(self._model, unknowns, array(altitude)))
        return np.exp(log), slopes

    def keys(self) -> dict[str, Estimate]:
        found, (first_values, first_slopes) = {}, self._before
        for key, spread in self._model.sampler.distributions.items():
            if np.size(self._values[key]) == 1:
                after = _deviations(self._slopes[key], self._fit.covariance)
                before = _deviations(first_slopes[key], self._prior_covariance)
                figures = [
                    np.ravel(x)[0] for x in (self._values[key], after, first_values[key], before)
                ]
                values, labels = labelled(figures, spread.units)
                found[key] = Estimate(*map(float, values), units=labels["units"])  # pyright: ignore
        return found

    def confounded(self) -> list[tuple[str, ...]]:
        """The groups of unknowns that have the same effect on the record, up to a factor."""
        slopes = self._fit.slopes
        effects = {"density": slopes[:, self._prior.profile].sum(axis=1)}
        for key, place in self._prior.places().items():
            if place.stop - place.start == 1 and np.linalg.norm(slopes[:, place]) > 1:
                effects[key] = slopes[:, place.start]
        units = np.array([x / max(np.linalg.norm(x), 1e-300) for x in effects.values()])
        _, labels = csgraph.connected_components(np.abs(units @ units.T) > _ALIKE)
        names = np.array(list(effects))
        groups = (tuple(names[labels == label].tolist()) for label in np.unique(labels))
        return [group for group in groups if len(group) > 1]

    def scenario(self) -> Scenario:
        """The most probable truth, with the posterior as one correlated normal dispersion."""
        given, spreads = self._given, {}
        slopes = np.vstack([x.reshape(-1, self._fit.flat.size) for x in self._slopes.values()])
        for key, own in self._slopes.items():
            deviation = array(_deviations(own, self._fit.covariance))
            units = str(given.dispersions[key].units) if key in given.dispersions else "1"
            scalar = Normal(deviation=deviation, relative=False, units=units)
            spreads[key] = (
                Components(deviation=deviation, units=units) if deviation.ndim else scalar
            )
        unit = slopes / np.maximum(_deviations(slopes, self._fit.covariance), 1e-300)[:, None]
        variances, axes = linalg.eigh(unit @ self._fit.covariance @ unit.T)
        correlation = Correlation(axes * np.sqrt(np.maximum(variances, 0)), tuple(spreads))
        return dataclasses.replace(
            with_draws(given, self._values),
            dispersions=given.dispersions | spreads,
            correlation=correlation,
        )


@program("the atmosphere")
def _log_density(
    model: flight.Model, unknowns: flight.Unknowns, altitude: Column
) -> tuple[Column, Array]:
    flat, unravel = ravel_pytree(unknowns)

    def log_density(x: Column) -> Column:
        air = changed(model.scenario, model.values(unravel(x))).atmosphere.air
        return jnp.log(jax.vmap(air)(altitude).density)

    return log_density(flat), jax.jacfwd(log_density)(flat)


def _molar_mass(scenario: Scenario) -> float:
    """That of the scenario's table of the atmosphere, or else that of its planet's air, kg/mol."""
    given = getattr(validated(json.loads(scenario.origin.text)).atmosphere, "molar_mass", None)
    planet = (body_of(float(scenario.planet.radius)) or "").lower()
    usual = bodies.facts(planet)["gas"]["molar_mass"] / 1e3 if planet in bodies.NAMES else sound.AIR
    return given or usual
