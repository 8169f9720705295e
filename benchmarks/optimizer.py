"""Betts's heat-limited Shuttle entry beside YAPSS (CasADi and IPOPT): one problem, and a family.

The family is solved from plain guesses, and then with each problem started from its neighbour's
optimum. Only the first solve includes compiling.

Run: python benchmarks/optimizer.py
"""

import os
import time
from functools import partial

import numpy as np
from tables import Table, digits, fixed, main
from timing import jax, use_one_core

import jaxentry as je
from jaxentry.numerics.constants import BTU_PER_SQUARE_FOOT
from jaxentry.scenario.keys import with_values

LIMITS = np.linspace(60, 120, 32).tolist()
# YAPSS takes no multipliers. These are the fastest options tried that keep its answers to 0.01°.
IPOPT_FROM_A_NEIGHBOUR = {"mu_strategy": "monotone", "mu_init": 1e-6, "tol": 1e-5}


def yapss_problem():
    from yapss import Problem
    from yapss.math import cos, exp, sin, sqrt

    def objective(arg):
        arg.objective = -arg.phase[0].final_state[1]

    def continuous(arg):
        phase = arg.phase[0]
        (h, latitude, v, gamma, heading), (alpha, bank) = phase.state, phase.control
        a, r, density = alpha * 180 / np.pi, 20902900 + h, 0.002378 * exp(-h / 23800)
        g, scale = 1.4076539e16 / r**2, 0.5 * density * v**2 * 2690 / (203000 / 32.174)
        lift = scale * (-0.20704 + 0.029244 * a)
        drag = scale * (0.07854 - 6.1592e-3 * a + 6.21408e-4 * a**2)
        turn = v * cos(gamma) * sin(heading) * sin(latitude) / (r * cos(latitude))
        phase.dynamics[:] = (
            v * sin(gamma),
            v * cos(gamma) * cos(heading) / r,
            -drag - g * sin(gamma),
            lift * cos(bank) / v + cos(gamma) * (v / r - g / v),
            lift * sin(bank) / (v * cos(gamma)) + turn,
        )
        shape = 1.0672181 - 1.9213774e-2 * a + 2.1286289e-4 * a**2 - 1.0117249e-6 * a**3
        phase.path[:] = (17700 * sqrt(density) * (1e-4 * v) ** 3.07 * shape,)

    problem = Problem(name="shuttle", nx=[5], nu=[2], nh=[1])
    problem.functions.objective, problem.functions.continuous = objective, continuous
    bounds, guess, scale = problem.bounds.phase[0], problem.guess.phase[0], problem.scale.phase[0]
    start, end = [260000, 0, 25600, -np.pi / 180, np.pi / 2], [80000, 0.5, 2500, np.radians(-5), 0]
    bounds.initial_time.lower = bounds.initial_time.upper = 0
    bounds.final_time.lower, bounds.final_time.upper = 500, 4000
    bounds.initial_state.lower = bounds.initial_state.upper = start
    for i in (0, 2, 3):
        bounds.final_state.lower[i] = bounds.final_state.upper[i] = end[i]
    bounds.state.lower, bounds.state.upper = [0, -1.5, 1, -1.5, -4], [4e5, 1.5, 3e4, 1.5, 4]
    bounds.control.lower, bounds.control.upper = np.radians([0, -89]), np.radians([50, 1])
    guess.time, guess.state = [0, 2000], np.transpose([start, end])
    guess.control = np.radians([[25, 25], [-45, -45]])
    scale.state = scale.dynamics = 1e5, 1, 1e4, 1, 1
    scale.time, scale.path = 1000, (100,)
    problem.mesh.phase[0].collocation_points, problem.mesh.phase[0].fraction = (
        30 * [6],
        30 * [1 / 30],
    )
    problem.derivatives.method, problem.derivatives.order = "auto", "second"
    problem.ipopt_options.print_level, problem.ipopt_options.sb = 0, "yes"
    return problem


def by_yapss(limits, chained):
    problem, latitudes = yapss_problem(), []
    for limit in limits:
        problem.bounds.phase[0].path.upper[0] = limit
        solution = problem.solve()
        assert solution.nlp_info.ipopt_status == 0
        latitudes.append(-np.degrees(solution.objective))
        if chained:
            problem.guess.from_solution(solution)
            for name, value in IPOPT_FROM_A_NEIGHBOUR.items():
                setattr(problem.ipopt_options, name, value)
    return latitudes


def by_jaxentry(scenario, limits, chained):
    start, latitudes = None, []
    for limit in limits:
        heat_rate = jax.numpy.array(limit * BTU_PER_SQUARE_FOOT)
        optimum = je.optimize(with_values(scenario, {"limits.heat_rate": heat_rate}), start=start)
        assert optimum.status == "converged"
        latitudes.append(np.degrees(optimum.flight.summary.latitude))
        if chained:
            start = optimum
    return latitudes


def timed(solve, limits, chained=False):
    began = time.perf_counter()
    latitudes = solve(limits, chained)
    return time.perf_counter() - began, np.asarray(latitudes)


def beside_yapss():
    os.environ["JAXENTRY_CACHE"] = "off"
    use_one_core()
    scenario, columns, answers = je.load("shuttle-crossrange-heat"), [], []
    for solve in (by_yapss, partial(by_jaxentry, scenario)):
        first, latitude = timed(solve, [70.0])
        again = min(timed(solve, [70.0])[0] for _ in range(3))
        plain, from_plain = timed(solve, LIMITS)
        chained, from_neighbours = timed(solve, LIMITS, chained=True)
        answers.append([from_plain, from_neighbours])
        apart = np.abs(np.subtract(answers[-1], answers[0])).max()
        times = (digits(x, 2) for x in (first, again, plain, chained))
        columns.append((*times, fixed(latitude[0], 3), fixed(apart, 3) if columns else ""))
    names = (
        "First solve, s",
        "The same solve again, s",
        f"{len(LIMITS)} problems from plain guesses, s",
        f"{len(LIMITS)} problems from their neighbours, s",
        "Final latitude at 70 BTU/ft²/s, deg",
        "Max difference in latitude from YAPSS, deg",
    )
    return Table(("", "YAPSS", "jaxentry"), list(zip(names, *columns, strict=True)))


if __name__ == "__main__":
    main(beside_yapss)
