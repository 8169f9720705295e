"""The largest bank that keeps the path limits over a short look-ahead."""

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxentry.flight.mission import Limits
from jaxentry.guidance.predictors.base import Situation, StraightPlan
from jaxentry.guidance.predictors.planar import PlanarState, planar_motion
from jaxentry.numerics import safe
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.numerics.integrate import RK4, take_step
from jaxentry.numerics.roots.base import Residual
from jaxentry.numerics.types import Flag, Scalar

_Carry = tuple[Scalar, PlanarState, Scalar]


def has_path_limits(limits: Limits) -> bool:
    return any(x is not None for x in (limits.heat_rate, limits.load, limits.dynamic_pressure))


class PathLimiter(eqx.Module):
    """Predicts `look_ahead` seconds at constant bank, in planar steps of `step` seconds.

    It stands off the heat-rate limit by the share `heat_margin`, and the load and dynamic-pressure
    limits by `load_margin`. Over a whole prediction, a late peak would cap the early bank and the
    vehicle would overfly; hence the short look-ahead.
    """

    look_ahead: Scalar
    step: Scalar
    heat_margin: Scalar
    load_margin: Scalar

    def headroom(self, situation: Situation) -> Residual:
        """The share of the tightest limit that a bank magnitude leaves unused at its peak."""
        limits, model = situation.onboard.limits, situation.glide

        def residual(bank: Scalar, wanted: Flag) -> Scalar:
            glide = model.corrected()
            start, rates = planar_motion(situation, glide, StraightPlan(bank))

            def usage(state: PlanarState) -> Scalar:
                lift, drag, flow = glide.forces(state.altitude, state.speed)
                load = safe.sqrt(lift**2 + drag**2) / STANDARD_GRAVITY
                used = jnp.zeros_like(load)
                for value, limit, margin in (
                    (model.heating.rate(flow), limits.heat_rate, self.heat_margin),
                    (load, limits.load, self.load_margin),
                    (flow.dynamic_pressure, limits.dynamic_pressure, self.load_margin),
                ):
                    if limit is not None:
                        used = jnp.maximum(used, value * (1 / (limit * (1 - margin))))
                return used

            def looking(carry: _Carry) -> Flag:
                time, state, _ = carry
                above = (state.speed > model.end_speed) & (state.altitude > model.end_altitude)
                return wanted & above & (time < self.look_ahead)

            def advance(carry: _Carry) -> _Carry:
                time, state, peak = carry
                state = take_step(RK4(), rates, state, self.step).end
                return time + self.step, state, jnp.fmax(peak, usage(state))

            zero = jnp.zeros_like(bank)
            return 1 - jax.lax.while_loop(looking, advance, (zero, start, zero))[2]

        return residual
