"""The probability that a dispersed flight exceeds a limit, or does not finish."""

import warnings
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxentry.analysis.risk import strategy
from jaxentry.analysis.risk.flights import ANY, Event, Flights
from jaxentry.analysis.risk.result import Risk
from jaxentry.analysis.risk.trials import Estimate, Point, Sample, Trials
from jaxentry.analysis.space import Space
from jaxentry.compiled import machine
from jaxentry.compiled.notice import notice
from jaxentry.dispersion.effect import check_varied
from jaxentry.dispersion.truncation import truncation_warnings
from jaxentry.formatting.labels import labelled
from jaxentry.inputs.errors import InputError, require_whole, suggest
from jaxentry.results.datasets import NEED_A_TARGET
from jaxentry.results.flight import fly
from jaxentry.scenario import ranges
from jaxentry.scenario.scenario import Scenario
from jaxentry.subsystems.status import Status


@machine.on_the_host
def risk(
    scenario: Scenario,
    limit: str | Sequence[str] = ANY,
    flights: int = 5000,
    seed: int = 0,
    *,
    above: float | str | None = None,
    below: float | str | None = None,
    method: str = "auto",
) -> Risk:
    """Estimate the probability of a failure, even a very rare one, from at most `flights` flights.

    `limit` says what counts as a failure. It is a key of [limits], "failure" for a flight that does
    not finish, a list of those, or "any" for all of them. A flight that does not finish counts as
    exceeding a limit only if it did so before it ended.

    With `above` or `below`, `limit` names one kind of limit or any output of the summary, and a
    flight fails if that value is above or below the given level. A level is a number in SI and
    radians, or text with a unit. Guidance does not know these levels, whereas it may steer by those
    in [limits].

    By default, a gradient search finds the most likely failures, and importance sampling draws
    flights around them. Other methods take over where that does not work. `method` can force the
    "gradient" search, a "sampled" search that needs no gradient, or "subset" simulation.
    """
    require_whole("flights", flights, 1000, 200_000)
    require_whole("seed", seed, 0, 2**32 - 1)
    if method not in strategy.METHODS:
        raise InputError(f"method: unknown method {method!r}; {suggest(method, strategy.METHODS)}")
    event = Event.of(scenario, limit, above, below)
    if scenario.target is None and {t.name for t in event.thresholds} & set(NEED_A_TARGET):
        raise InputError(f"target: missing; {event.thresholds[0].name} needs one")
    if not scenario.dispersions:
        return _certain(scenario, event)

    ranges.check_dispersions(scenario)
    for caution in check_varied(scenario, "", (), dispersed=True) + truncation_warnings(scenario):
        warnings.warn(caution, stacklevel=2)
    space = Space(scenario)
    flown = Flights(space, event)
    discrete = [c[0] for key, c in space.columns.items() if scenario.dispersions[key].is_discrete]
    trials = Trials(
        flown.margins,
        flown.slopes,
        list(space.columns.values()),
        int(flights),
        np.random.default_rng(seed),
        discrete,
        yes_or_no=range(len(event.thresholds), len(event.ways)),
    )
    with notice("Estimating the risk"):
        estimate = strategy.probability(trials, method)
    cautions = estimate.cautions + _unjudged(event, estimate, flown)
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    chances = estimate.weights @ (estimate.sample.margins > 0)
    return Risk(
        estimate.probability,
        estimate.lower,
        estimate.upper,
        trials.used,
        trials.gradients,
        estimate.method,
        _answer(event, estimate),
        cautions,
        dict(zip(event.ways, np.minimum(chances, 1).tolist(), strict=True)),
        *_ranked(space, trials.likeliest),
        scenario,
        event,
        estimate,
    )


def _certain(scenario: Scenario, event: Event) -> Risk:
    """The result for a scenario with no dispersions, which one flight decides."""
    summary = jax.tree.map(np.atleast_1d, fly(scenario).summary)
    sample = Sample(np.zeros((1, 0)), event.margins(scenario, summary))
    probability = float(sample.failed[0])
    answer = "There are no dispersions, so every flight is the nominal one, which "
    answer += "fails." if probability else "does not fail."
    status, cautions = Status(int(summary.status[0])), ()
    if status != Status.FINISHED and not probability:
        caution = f"the flight did not finish: {status.advice}"
        warnings.warn(caution, stacklevel=3)
        cautions = (caution,)
    estimate = Estimate(probability, probability, probability, "one flight", sample, np.ones(1))
    ways = dict(zip(event.ways, (1.0 * (sample.margins[0] > 0)).tolist(), strict=True))
    interval = probability, probability, probability
    return Risk(
        *interval, 1, 0, "one flight", answer, cautions, ways, {}, {}, scenario, event, estimate
    )


def _unjudged(event: Event, estimate: Estimate, flown: Flights) -> tuple[str, ...]:
    """Warnings about flights that ended early or gave no value for the output.

    Such flights count as within the limit, which matters if their probability is over a tenth of
    the estimate.
    """
    if event.unfinished:
        return ()
    sample, cautions = estimate.sample, []
    ended = flown.unfinished(sample.points) & ~sample.failed
    blank = np.isneginf(sample.margins).any(axis=1) & ~ended
    for chosen, what in ((ended, "do not finish"), (blank, "lack this output")):
        probability = estimate.weights[chosen].sum()
        if probability > 0.1 * estimate.probability:
            cautions.append(
                f"flights that {what}, which have a probability of about {probability:.1g}, are "
                "counted as keeping the limit; the limit 'any' also counts those that do not "
                "finish"
            )
    return tuple(cautions)


def _answer(event: Event, estimate: Estimate) -> str:
    probability, lower, upper = estimate.probability, estimate.lower, estimate.upper
    count = len(estimate.sample.points)
    if not probability:
        answer = f"None of {count:,} plain samples failed, so the probability is below {upper:.2g}."
        nearest = estimate.sample.margins[:, 0].max()
        if len(event.ways) > 1 or not np.isfinite(nearest):
            return answer
        _, level, sign, units = event.thresholds[0]
        (reached, level), labels = labelled([level + sign * nearest, level], units)
        unit = "" if labels["units"] == "1" else f" {labels['units']}"
        return f"{answer} The worst flight reached {reached:.4g}{unit}; the limit is {level:.4g}."
    if estimate.sample.failed.all():
        return f"All {count:,} plain samples failed, so the probability is above {lower:.4g}."
    odds = f", or one in {float(f'{1 / probability:.2g}'):,.0f}" if probability < 0.1 else ""
    interval = f"a 95% confidence interval of {lower:.3g} to {upper:.3g}"
    return f"The probability is {probability:.3g}{odds}, with {interval}."


def _ranked(space: Space, point: Point | None) -> tuple[dict[str, Any], dict[str, float]]:
    """Each key's value at a point, and its offset in σ, with the largest offset first."""
    if point is None:
        return {}, {}
    values, noises = space.values(point[None]), {k: point[c] for k, c in space.columns.items()}
    if space.sampler.correlation is not None:
        noises = space.sampler.correlation.mix(noises)  # pyright: ignore[reportArgumentType]
    sigmas = {k: x[0] if x.size == 1 else np.linalg.norm(x) for k, x in noises.items()}
    order = sorted(sigmas, key=lambda key: -abs(sigmas[key]))
    return {key: values[key][0] for key in order}, {key: float(sigmas[key]) for key in order}
