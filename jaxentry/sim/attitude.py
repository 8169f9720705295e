"""The attitude's response to a command over one integration step."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxentry.numerics import loops, safe
from jaxentry.numerics.hermite import hermite
from jaxentry.numerics.switch import moved
from jaxentry.numerics.types import Count, Scalar, ScalarLike
from jaxentry.sim.setup import Simulation
from jaxentry.sim.state import Attitude, Goal
from jaxentry.vehicle.heating import Flow
from jaxentry.vehicle.vehicle import Vehicle


class Slew(NamedTuple):
    """The attitude at both ends of a step, and the bank acceleration held at its end."""

    start: Attitude
    end: Attitude
    bank_acceleration: Scalar

    def at(self, fraction: ScalarLike, step: float) -> Attitude:
        """The attitude at a `fraction` of a `step` (s): cubic in bank, and linear in the rest."""
        start, end = self.start, self.end
        return Attitude(
            hermite(start.bank, end.bank, step * start.bank_rate, step * end.bank_rate, fraction),
            start.bank_rate + fraction * (end.bank_rate - start.bank_rate),
            start.alpha + fraction * (end.alpha - start.alpha),
            end.commanded,
        )


def aim(vehicle: Vehicle, attitude: Attitude, goal: Goal, flow: Flow) -> tuple[Goal, Attitude]:
    """Accept a new command, and return the goal to track and the attitude to start from.

    An axis with no rate limit jumps to its command at once. With bank limits, the goal's bank is
    unwrapped so that the vehicle rolls the quicker way round.
    """
    wanted, limits = goal.attitude, vehicle.bank_limits
    flown = jnp.where(attitude.commanded, attitude.alpha, flow.alpha)
    alpha = wanted.alpha if vehicle.alpha_rate is None else flown
    attitude = attitude._replace(alpha=alpha, commanded=wanted.commanded)
    if limits is None:
        return goal, attitude._replace(bank=wanted.bank, bank_rate=wanted.bank_rate)
    roll = limits.quickest_roll(
        wanted.bank - attitude.bank,
        attitude.bank_rate - wanted.bank_rate,
        limits.acceleration(flow.dynamic_pressure),
    )
    return goal._replace(attitude=wanted._replace(bank=attitude.bank + roll)), attitude


def advanced(vehicle: Vehicle, slew: Slew, step: float, seconds: Scalar) -> Slew:
    """A slew whose end has the derivative of having gone on for `seconds` more, which is zero."""
    end, still = slew.end, jnp.zeros_like(slew.end.bank)
    rolling = (
        (still, still) if vehicle.bank_limits is None else (end.bank_rate, slew.bank_acceleration)
    )
    pitching = still if vehicle.alpha_rate is None else (end.alpha - slew.start.alpha) / step
    rates = jax.lax.stop_gradient((*rolling, pitching))
    bank, bank_rate, alpha = moved((end.bank, end.bank_rate, end.alpha), rates, seconds)
    return slew._replace(end=end._replace(bank=bank, bank_rate=bank_rate, alpha=alpha))


def follow(
    vehicle: Vehicle, simulation: Simulation, previous: Slew, goal: Goal, index: Count, flow: Flow
) -> Slew:
    """Run flight control through step number `index` of a guidance cycle."""
    start, step = previous.end, simulation.step
    elapsed = index.astype(start.bank.dtype) * step
    end = goal.after(elapsed + step)
    if vehicle.alpha_rate is not None:
        reach = vehicle.alpha_rate * step
        end = end._replace(alpha=jnp.clip(end.alpha, start.alpha - reach, start.alpha + reach))
    limits = vehicle.bank_limits
    if limits is None:
        return Slew(start, end, previous.bank_acceleration)

    authority = limits.acceleration(flow.dynamic_pressure)
    tick = step / simulation.controls_per_step
    sampled = jnp.array(simulation.steps_per_control == 1) | (
        index % simulation.steps_per_control == 0
    )

    def roll(carry: tuple[Scalar, ...]) -> tuple[Scalar, ...]:
        wanted, bank, rate, held = carry
        demand = limits.control(
            wanted - bank, rate, end.bank_rate, authority, simulation.control_period
        )
        held = safe.select(sampled, demand, held)
        bank += (rate + held * tick / 2) * tick
        return wanted + end.bank_rate * tick, bank, rate + held * tick, held

    first = (goal.after(elapsed).bank, start.bank, start.bank_rate, previous.bank_acceleration)
    _, bank, rate, held = loops.iterate(roll, first, simulation.controls_per_step)
    return Slew(start, end._replace(bank=bank, bank_rate=rate), held)
