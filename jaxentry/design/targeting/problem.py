"""The targeting problem: the goals' errors at a point, and their Jacobian."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxentry.design.tank import with_dry_mass_kept
from jaxentry.design.targeting.goals import Goals
from jaxentry.design.targeting.unknowns import Unknowns
from jaxentry.dispersion.sampling import sample
from jaxentry.flight.fly import as_flown, fly_summary, with_fixed_switches
from jaxentry.flight.result import Summary
from jaxentry.numerics.least_squares import Jacobian, Point, Residual
from jaxentry.numerics.staged import with_jacobians
from jaxentry.numerics.types import Count, Flag, Scalar
from jaxentry.results.datasets import smooth_outputs
from jaxentry.scenario.derivation import as_nominal, changed
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.status import Status

Held = Bool[Array, "unknowns"] | bool


class Samples(eqx.Module):
    """The first `count` dispersed flights of a seed, flown side by side in groups of `lanes`."""

    percentile: Scalar
    seed: Array
    count: int = eqx.field(static=True)
    lanes: int = eqx.field(static=True)

    def of(self, errors: Float[Array, "samples residuals"]) -> Residual:
        """The percentile of each goal's error over the samples."""
        return jnp.percentile(self.with_failures(errors), self.percentile, axis=0)

    def with_failures(self, errors: Array) -> Array:
        """The errors, with each failed flight put beyond the percentile, in the nearer tail."""
        tail = jnp.where(self.percentile < 50, -jnp.inf, jnp.inf)
        return jnp.where(jnp.isfinite(errors), errors, tail)


class Problem(eqx.Module):
    scenario: Scenario
    unknowns: Unknowns
    goals: Goals
    samples: Samples | None

    @staticmethod
    def of(
        scenario: Scenario, unknowns: Unknowns, goals: Goals, samples: Samples | None
    ) -> "Problem":
        """The problem, less the parts of the scenario that its flights do not read.

        Scenarios that differ only in those parts then share one compiled program.
        """
        dispersions = {} if samples is None else scenario.dispersions
        flown = as_flown(scenario, [*dict(unknowns.shapes), *dispersions])
        if samples is not None:
            flown = dataclasses.replace(
                flown, dispersions=dispersions, correlation=scenario.correlation
            )
        # Newton's method needs the slope of the flight at hand. Differences see the switches.
        return Problem(with_fixed_switches(flown), unknowns, goals, samples)

    @property
    def tolerance(self) -> Residual:
        return self.goals.tolerance / self.goals.scale

    def is_met(self, residual: Residual) -> Flag:
        return (jnp.abs(residual) <= self.tolerance).all()

    def conceding(self, residual: Residual) -> "Problem":
        """The problem with each goal moved by its scaled `residual`, to accept that error."""
        moved = self.goals.values + residual * self.goals.scale
        return eqx.tree_at(lambda problem: problem.goals.values, self, moved)

    def errors_of(self, summary: Summary) -> Residual:
        """Each output minus its goal, in SI; NaN for a flight that failed."""
        outputs = jnp.stack([getattr(summary, name) for name in smooth_outputs(self.scenario)])
        finished = summary.status == int(Status.FINISHED)
        return jnp.where(finished, self.goals.errors(outputs.astype(float)), jnp.nan)

    def evaluate(self, point: Point, held: Held = False) -> tuple[Residual, Count]:
        """The scaled errors (NaN if the flight failed) and the flight's status."""
        if self.samples is None:
            errors, status = self._errors(self.at(point, held))
        else:
            errors, statuses = self.sampled_errors(point, jnp.uint32(0), held)
            errors = self.samples.of(errors)
            status = jnp.where(jnp.isfinite(errors).all(), int(Status.FINISHED), statuses.max())
        return jnp.where(jnp.isfinite(errors).all(), errors / self.goals.scale, jnp.nan), status

    def sampled_errors(self, point: Point, first: Array, held: Held = False) -> tuple[Array, Array]:
        """The errors and the status of each sample, from number `first` on."""
        samples, scenario = self.samples, self.at(point, held)
        assert samples is not None
        # Round up to whole groups, because a smaller last group would be compiled separately.
        whole = -(-samples.count // samples.lanes) * samples.lanes
        numbers = first + jnp.arange(whole, dtype=jnp.uint32).reshape(-1, samples.lanes)
        chunk = jax.vmap(lambda number: self._errors(sample(scenario, number, samples.seed)))
        errors, status = jax.lax.map(chunk, numbers)
        return errors.reshape(whole, -1)[: samples.count], status.ravel()[: samples.count]

    def by_autodiff(self, point: Point, held: Held = False) -> tuple[Residual, Jacobian]:
        return with_jacobians(lambda own: self.evaluate(own, held)[0], point)

    def by_differences(self, point: Point, step: Scalar) -> tuple[Residual, Jacobian]:
        """The residual and its Jacobian, by central differences over ±`step`.

        Unlike autodiff, these see discrete switches. A difference is one-sided if a neighbouring
        flight failed.
        """
        points = self.unknowns.stencil(point, step)
        residuals = jax.lax.map(lambda own: self.evaluate(own)[0], points)
        valid = jnp.isfinite(residuals[1:, :1])
        above, below = jnp.split(jnp.where(valid, residuals[1:], residuals[0]), 2)
        right, left = jnp.split(jnp.where(valid, points[1:], point), 2)
        return residuals[0], (above - below).T / jnp.diag(right - left)

    def at(self, point: Point, held: Held = False) -> Scenario:
        values = with_dry_mass_kept(self.scenario, self.unknowns.values(point, held))
        return changed(self.scenario, as_nominal(values))

    def _errors(self, scenario: Scenario) -> tuple[Residual, Count]:
        summary = fly_summary(scenario)
        return self.errors_of(summary), summary.status
