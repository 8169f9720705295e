"""What the sensors would read on a point mass that flies a recorded attitude. SI and radians."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxentry.compiled.program import program
from jaxentry.dispersion.sampling import Sampler, Values
from jaxentry.environment.atmosphere import PERTURBATION_SPAN
from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.hermite import hermite
from jaxentry.numerics.integrate import take_step
from jaxentry.numerics.tables import locate_even
from jaxentry.numerics.types import Column, Scalar
from jaxentry.scenario.derivation import changed
from jaxentry.scenario.keys import with_values
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.motion import Truth
from jaxentry.sim.state import Attitude, State

PROFILE = "atmosphere.perturbation"
_TREND_REACH = 8e3  # m, to each side. The mean density's trend is its slope across this.


class Unknowns(NamedTuple):
    noises: Values  # Each dispersed key's standard normal noise.
    profile: Column  # The change in the log of density at each node of `PROFILE`.
    bank_errors: Column  # At even times through the record.


class Model(NamedTuple):
    """`bank` and any commanded `alpha` are given at each half step, from entry to `duration`.

    The density's fine structure is read at `altitude`, which is that of an earlier fit at each
    step, and only its trend at the altitude being tried. Otherwise the fit would lock a kink in the
    record onto a node of a table, and take that for a measurement of altitude.
    """

    scenario: Scenario
    sampler: Sampler
    duration: Scalar
    bank: Column
    alpha: Column | None
    altitude: Column

    def values(self, unknowns: Unknowns) -> Values:
        """The value of each key. Unlike a draw, it varies smoothly, and is never truncated."""
        sampler, noises = self.sampler, unknowns.noises
        noises = noises if sampler.correlation is None else sampler.correlation.mix(noises)
        found = {
            key: (x.linear if x.is_discrete else x.value)(noises[key], sampler.nominal[key])
            for key, x in sampler.distributions.items()
        }
        return found | {PROFILE: self.scenario.atmosphere.perturbation + unknowns.profile}


def truth_of(scenario: Scenario) -> Truth:
    return Truth(scenario.planet, scenario.atmosphere, scenario.vehicle, scenario.vehicle.trim())


def readings(truth: Truth, state: State, attitude: Attitude) -> dict[str, Scalar]:
    """Every column that a record or a reconstructed path may have, at one instant."""
    now, horizon = truth.conditions(state, attitude), truth.planet.horizon(state.position)
    sin, cos = jnp.sin(now.flow.alpha), jnp.cos(now.flow.alpha)
    return {
        "load": now.load,
        "axial_load": (now.drag * cos - now.lift_sign * now.lift * sin) / STANDARD_GRAVITY,
        "normal_load": now.normal_load,
        "drag": now.drag,
        "altitude": truth.planet.altitude(state.position),
        "speed": state.velocity.norm(),
        "latitude": horizon.latitude,
        "longitude": horizon.longitude,
        "flight_path_angle": horizon.flight_path_angle(state.velocity),
        "heading": horizon.heading(state.velocity) % (2 * jnp.pi),
        "mach": now.flow.mach,
        "density": now.flow.density,
        "dynamic_pressure": now.dynamic_pressure,
        "heat_rate": now.heat_rate,
        "bank": attitude.bank,
        "alpha": now.flow.alpha,
    }


def _predicted(
    model: Model, unknowns: Unknowns, times: Column, names: tuple[str, ...]
) -> tuple[Array, Column]:
    scenario, steps = changed(model.scenario, model.values(unknowns)), model.bank.size // 2
    air, step = scenario.atmosphere, model.duration / steps
    spacing = air.stretch * PERTURBATION_SPAN / (air.perturbation.size - 1)
    smooth = truth_of(with_values(scenario, {PROFILE: jnp.zeros(2)}))

    reach = air.stretch * _TREND_REACH

    def log_mean(altitude: Scalar) -> Scalar:
        return jnp.log(jnp.maximum(air.mean_air(altitude).density, safe.TINY))

    def instant(time: Scalar, state: State) -> tuple[Truth, Attitude]:
        def at(column: Column) -> Scalar:
            return locate_even(model.duration / (column.size - 1), column.size, time).read(column)

        earlier, now = at(model.altitude), scenario.planet.altitude(state.position)
        cell = locate_even(spacing, air.perturbation.size, earlier)
        trend = (log_mean(earlier + reach) - log_mean(earlier - reach)) / (2 * reach)
        structure = log_mean(earlier) + trend * (now - earlier) - log_mean(now)
        scale = air.density_scale * jnp.exp(cell.read(air.perturbation) + structure)
        alpha = 0 * time if model.alpha is None else at(model.alpha)
        bank = at(model.bank) + at(unknowns.bank_errors)
        attitude = Attitude(bank, 0 * time, alpha, commanded=jnp.array(model.alpha is not None))
        return eqx.tree_at(lambda x: x.atmosphere.density_scale, smooth, scale), attitude

    def rates(time: Scalar, state: State) -> State:
        truth, attitude = instant(time, state)
        return truth.rates(state, truth.conditions(state, attitude))

    def advance(state: State, time: Scalar) -> tuple[State, tuple[State, State]]:
        end = take_step(lambda elapsed, y: rates(time + elapsed, y), state, step).end
        return end, (state, rates(time, state))

    start = State(*scenario.entry.cartesian(scenario.planet), heat_load=0 * step)
    _, (states, slopes) = jax.lax.scan(advance, start, step * jnp.arange(steps + 1))

    def read(time: Scalar) -> Array:
        node, fraction = locate_even(step, steps + 1, time)

        def between(y: Column, k: Column) -> Scalar:
            return hermite(y[node], y[node + 1], step * k[node], step * k[node + 1], fraction)

        state = jax.tree.map(between, states, slopes)
        truth, attitude = instant(time, state)
        found = readings(truth, state, attitude)
        return jnp.stack([found[name] for name in names])

    return jax.vmap(read)(times), jax.vmap(scenario.planet.altitude)(states.position)


@program("the reconstruction")
def predicted(
    model: Model, unknowns: Unknowns, times: Column, names: tuple[str, ...]
) -> tuple[Array, Column]:
    """A row for each time and a column for each name, and then the altitude at each step."""
    return _predicted(model, unknowns, times, names)


@program("the reconstruction's derivatives", "batch")
def slopes(model: Model, unknowns: Unknowns, times: Column, names: tuple[str, ...]) -> Array:
    """The derivatives of `predicted`, with the flattened unknowns along a last axis."""
    flat, unravel = ravel_pytree(unknowns)
    return jax.jacfwd(lambda x: _predicted(model, unravel(x), times, names)[0])(flat)


@program("the reconstruction's keys")
def key_slopes(model: Model, unknowns: Unknowns) -> tuple[Values, Values]:
    """Each key's value, and its derivatives by the flattened unknowns."""
    flat, unravel = ravel_pytree(unknowns)
    return model.values(unknowns), jax.jacfwd(lambda x: model.values(unravel(x)))(flat)
