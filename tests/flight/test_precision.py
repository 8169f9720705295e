"""Float32 beside float64. `benchmarks/laws.py` compares the statistics of whole sweeps."""

import json

import jax
import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from jax.extend import core
from laws import LAWS
from support import USERS_CHUNK, optimised, replaced

import jaxentry as je
from jaxentry.cli import run
from jaxentry.dispersion.running.batch import fly_summaries
from jaxentry.dispersion.sampling import Sampler
from jaxentry.flight.fly import as_flown
from jaxentry.guidance.registry import _BUILT_IN
from jaxentry.sim.triggers import Readings, Trigger

SINGLE = {"simulation.precision": "float32"}


def float64_in_loops(jaxpr, inside=False):
    return sum(
        inside * any(getattr(x.aval, "dtype", None) == np.float64 for x in step.outvars)
        + sum(
            float64_in_loops(inner, inside or step.primitive.name in ("scan", "while"))
            for inner in core.jaxprs_in_params(step.params)
        )
        for step in jaxpr.eqns
    )


class InNumPy(je.AbstractGuidance):
    def step(self, memory, onboard, navigation):
        return je.Command((np.array([1e-5, 2e-5]) * navigation.speed).sum()), memory


def test_a_users_numpy_constants_do_not_bring_float64_back():
    def count(keys):
        scenario = je.replace(je.load("hl20-ascending", keys), {"guidance": InNumPy()})
        return float64_in_loops(jax.make_jaxpr(je.fly)(scenario).jaxpr)

    assert count(SINGLE) == 0 < count({})


class InFloat64(je.AbstractGuidance):
    def step(self, memory, onboard, navigation):
        result = jax.ShapeDtypeStruct((), np.float64)
        return je.Command(jax.pure_callback(lambda _: np.float64(1), result, 0)), memory


def test_a_law_that_needs_float64_still_flies_in_float32():
    scenario = je.replace(je.load("hl20-ascending", SINGLE), {"guidance": InFloat64()})
    assert jax.eval_shape(je.fly, scenario).summary.miss.dtype == np.float32


@pytest.mark.slow
@pytest.mark.every_version
def test_the_command_ends_open_loop_flights_within_metres_of_float64(capsys):
    command = ["disperse", "hl20-ascending", "-n64", "--set=guidance.law=constant-bank", "--json"]
    assert run([*command, "--precision=float32"]) == 0
    assert json.loads(capsys.readouterr().out)["precision"] == "float32"
    sweeps = [
        je.disperse(je.load("hl20-ascending", {"guidance.law": "constant-bank"} | keys), 64)
        for keys in ({}, SINGLE)
    ]
    ends = zip(*(x[k].values for x in sweeps for k in ("latitude", "longitude")), strict=True)
    assert 0 < max(Geodesic.WGS84.Inverse(*points)["s12"] for points in ends) < 50


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_load_that_rises_to_within_rounding_of_its_value_has_not_fallen_through_it(dtype):
    trigger = Trigger(load=dtype(3))

    def is_armed(time, load):
        readings = Readings(*np.zeros(8, dtype))._replace(time=dtype(time), load=dtype(load))
        return bool(trigger.armed(trigger.unarmed(), readings).own["load"])

    near = 3 + np.array([-1000, 0, 1000]) * np.finfo(dtype).eps
    assert not any(is_armed(30, load) for load in near)
    assert all(is_armed(0, load) for load in near)
    assert is_armed(30, 3.01)


def test_every_law_is_among_those_compared():
    flown = {type(je.load(*source).guidance).__name__ for source in LAWS.values()}
    assert flown == {place.partition(":")[2] for place in _BUILT_IN.values()}


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
def test_each_law_and_subsystem_flies_alike_in_float32(law):
    name, keys = LAWS[law]

    def flown(scenario, dtype):
        ends = [je.fly(je.sample(scenario, number)).summary for number in range(9)]
        assert ends[0].heat_load.dtype == dtype
        return np.array(
            [(x.status, x.time, x.heat_load, x.peak_load, x.speed) for x in ends], float
        )

    double = flown(je.load(name, keys), np.float64)
    with optimised():  # Float32 is the more likely to show a change in LLVM's rounding.
        single = flown(je.load(name, keys | SINGLE), np.float32)
    np.testing.assert_array_equal(single[:, 0], double[:, 0])
    # Rounding can move a reversal by a cycle, so some flights part.
    assert np.median(np.abs(single[:, 1:] / double[:, 1:] - 1), axis=0).max() < 1e-3


@pytest.mark.slow
@pytest.mark.skipif(jax.__version_info__ >= (0, 11), reason="the loop's size was found on jax 0.10")
def test_a_guided_float32_sweep_compiles_to_one_kernel():
    """A few more numbers in its loop would pass `SMALL_LOOPS`, and slow it by a third."""
    scenario = je.load("hl20-ascending", {"guidance.corrector": "autodiff"} | SINGLE)
    values = Sampler.of(scenario).draw(np.arange(lanes := USERS_CHUNK), 0)
    text = fly_summaries.compile(as_flown(scenario), values, lanes).compiled.as_text()
    assert text.count("xla_cpu_small_call") == text.count(" while(") > 0


@pytest.mark.parametrize(("below", "status"), [(1, "FINISHED"), (20, "HIT_THE_GROUND")])
def test_float32s_rounding_cannot_carry_a_flight_past_its_stop(below, status):
    """A step may end just above the stop, and the next begin just below it."""
    scenario = je.load("osiris-rex", SINGLE | {"parachutes": "none", "dispersions": "none"})
    start = {"entry.altitude": scenario.stop.altitude - below, "entry.speed": 30}
    flight = je.fly(replaced(scenario, start | {"entry.flight_path_angle": -1.5}))
    assert flight.summary.status == je.Status[status]
