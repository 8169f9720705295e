"""A kernel with a thread for each flight, beside JAX. Without a GPU, its source runs on the CPU."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from cuda_on_host import use_kernels
from jax import lax
from operations import GROUPS, inputs
from support import MARGINAL

import jaxentry as je
from jaxentry.compiled import machine
from jaxentry.compiled.cuda import driver
from jaxentry.compiled.cuda.kernel import Threaded
from jaxentry.dispersion.running import batch
from jaxentry.numerics.loops import RENDEZVOUS

pytestmark = [
    pytest.mark.filterwarnings("ignore:this sweep is in float64"),
    pytest.mark.filterwarnings("error:these flights run under vmap"),
]


@pytest.fixture(params=["host", pytest.param("gpu", marks=pytest.mark.gpu)])
def kernels(request, monkeypatch):
    if request.param == "gpu" and jax.default_backend() == "gpu":
        yield request.getfixturevalue("gpu")
    elif request.param == "gpu":
        pytest.skip("JAX finds no GPU")
    else:
        use_kernels(monkeypatch)
        with jax.default_device(machine.host()):
            yield


def in_threads(function, shared, *own):
    kernel = Threaded(lambda given, own: given[0](given[1], *own)).kernel((function, shared), own)
    launch = kernel.compile(None, own, len(own[0]), device=machine.devices()[0])
    return launch.run([np.ascontiguousarray(x) for x in own])


def one_by_one(function, shared, *own):
    with jax.default_device(machine.host()):
        return jax.device_get(lax.map(lambda rows: function(shared, *rows), own))


@pytest.mark.every_version
@pytest.mark.parametrize("group", GROUPS)
def test_each_operation_gives_what_jax_does(group, kernels):
    random = np.random.default_rng(1)
    x, y, i, j = map(np.array, zip(*(inputs(random) for _ in range(100)), strict=True))

    def function(shared, x, y, i, j):
        return group(x, y, i, j) if shared is None else group(x, shared[0], i, shared[1])

    for shared in (None, (y[0], j[0])):
        found, expected = (run(function, shared, x, y, i, j) for run in (in_threads, one_by_one))
        for number, pair in enumerate(zip(found, expected, strict=True)):
            tolerance = 1e-6 if pair[0].dtype == np.float32 else 1e-10
            np.testing.assert_allclose(*pair, tolerance, 1e-12, err_msg=f"output {number}")


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_division_and_square_root_round_as_numpys_do(dtype, kernels):
    random, special = np.random.default_rng(0), [0.0, -0.0, np.inf, -np.inf, np.nan, 1, -3]
    x, y = random.normal(size=(2, 5000)) * 10 ** random.uniform(-15, 15, (2, 5000))
    whole = random.integers(1, 2000, 1000)
    x = np.concatenate([x, np.repeat(special, 7), whole**2]).astype(dtype)
    y = np.concatenate([y, np.tile(special, 7), whole]).astype(dtype)
    found = in_threads(lambda c, x, y: [x / y, x / c, x / 4, jnp.sqrt(x)], dtype(0.1), x, y)
    with np.errstate(all="ignore"):
        expected = [x / y, x / dtype(0.1), x / 4, np.sqrt(x)]
    for ours, exact in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, exact, np.finfo(dtype).eps)
        is_number = ~np.isnan(exact)
        assert (ours == exact)[is_number].mean() > 0.999
        np.testing.assert_array_equal(np.signbit(ours[is_number]), np.signbit(exact[is_number]))
    np.testing.assert_array_equal([found[0][-1000:], found[3][-1000:]], [whole, whole])


@pytest.mark.every_version
def test_random_numbers_are_jaxs(kernels):
    def draws(_, words):
        key = jax.random.wrap_key_data(words, impl="threefry2x32")
        return [jax.random.bits(key, (40,)), jax.random.normal(key, (3,), np.float32)]

    words = np.random.default_rng(0).integers(0, 2**32, (50, 2), np.uint32)
    found, expected = (run(draws, None, words) for run in (in_threads, one_by_one))
    np.testing.assert_array_equal(found[0], expected[0])
    np.testing.assert_allclose(found[1], expected[1], 1e-5)


def test_threads_that_wait_for_each_other_lose_no_turn(kernels):
    def collatz(_, start):
        def turn(carry):
            n, turns = carry
            with jax.named_scope(RENDEZVOUS):
                return lax.cond(n % 2 == 1, lambda: 3 * n + 1, lambda: n // 2), turns + 1

        return lax.while_loop(lambda carry: carry[0] > 1, turn, (start, 0))[1]

    # The number of turns is the sequence A006577.
    turns = in_threads(collatz, None, np.arange(1, 10_000))
    assert (*turns[:9], turns[26], turns.max()) == (0, 1, 7, 2, 5, 8, 16, 3, 19, 111, 261)


def test_new_shared_values_need_no_new_kernel(kernels):
    threaded = Threaded(lambda table, x: jnp.interp(x, jnp.cumsum(table), table))
    one, other = (threaded.kernel(np.arange(1.0, 50) * k, np.ones(3)) for k in (1, 2))
    assert one.source == other.source
    assert (one.tables != other.tables).any()


class Sorting(je.AbstractGuidance):
    def step(self, memory, onboard, navigation):
        return je.Command(jnp.sort(jnp.stack([navigation.time / 100, 1.0]))[0]), memory


class Ramp(je.AbstractGuidance):
    def step(self, memory, onboard, navigation):
        return je.Command(jnp.minimum(navigation.time / 100, 1.0)), memory


def test_a_law_of_ones_own_is_a_kernel_or_says_which_line_is_not(kernels):
    ramp, sorting = (je.replace(MARGINAL, {"guidance": law()}) for law in (Ramp, Sorting))
    found = je.disperse(ramp, 8)
    with pytest.warns(UserWarning, match=r"vmap.*operation sort.*line \d+ of .*test_kernel.py"):
        expected = je.disperse(sorting, 8)
    xr.testing.assert_allclose(found[["heat_load", "time"]], expected[["heat_load", "time"]], 1e-9)


KEY = jax.random.key(0)
NO_KERNEL = {
    "random numbers": lambda x: jax.random.normal(jax.random.fold_in(KEY, x.astype(int))),
    "complex": lambda x: jnp.abs(jnp.exp(1j * jnp.stack([x, x]))),
    "callback": lambda x: jax.pure_callback(np.sin, x, x),
    "debug": lambda x: (jax.debug.print("{}", x), x),
    "cholesky": lambda x: jnp.linalg.cholesky(x * jnp.eye(2)),
}


@pytest.mark.parametrize("cause", NO_KERNEL)
def test_what_has_no_kernel_is_named(cause, monkeypatch):
    use_kernels(monkeypatch)
    threaded = Threaded(lambda function, x: function(x))
    with pytest.warns(UserWarning, match=f"vmap.*{cause}"):
        assert threaded.kernel(NO_KERNEL[cause], np.ones(3)) is None


def test_without_nvidias_package_a_sweep_says_what_to_install(monkeypatch):
    monkeypatch.setattr(driver, "is_nvidia", lambda _: True)
    monkeypatch.setattr(driver, "is_installed", lambda: False)
    with pytest.warns(UserWarning, match="vmap.*install jaxentry's `cuda`"):
        assert je.disperse(MARGINAL, 2).sizes["sample"] == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("hl20-ascending", {"guidance.corrector": "autodiff"}),
        ("msl", {"navigation.imu.grade": "tactical"}),
    ],
)
def test_a_guided_sweep_and_its_histories_are_those_of_vmap(name, keys, monkeypatch):
    scenario = je.load(name, keys)
    with jax.default_device(machine.host()):
        expected = je.disperse(scenario, 4, histories=2)
        use_kernels(monkeypatch)
        monkeypatch.setattr(batch, "_MAX_SINGLE_HISTORIES", 0)
        found = je.disperse(scenario, 4, histories=2)
    names = ["miss", "time", "heat_load", "reversals", "history_altitude", "history_bank"]
    xr.testing.assert_allclose(found[names], expected[names], 1e-5, 1e-5)
