"""An edit to a user's code takes effect at the next call, and nothing else costs a compile."""
# ruff: noqa: E501 - the table of edits reads best with one to a line

import sys
import types
import warnings
from unittest import mock

import jax
import numpy as np
import pytest
from support import MARGINAL, as_a_new_process

import jaxentry as je
from jaxentry.compiled import cache, disk, options, user_code
from jaxentry.compiled.program import Program
from jaxentry.environment.planet import Planet
from jaxentry.guidance import registry
from jaxentry.numerics.vector import Vector
from jaxentry.scenario.origin import units_of

pytestmark = pytest.mark.every_version

PRELUDE = """
import collections, dataclasses, enum, functools, logging, types
import equinox as eqx, jax, jax.numpy as jnp, numpy as np, pandas as pd
import settings

class Law(eqx.Module):
    def __call__(self, x):
        return {}
"""

# Each is: what the law returns, what that reads, and an edit that takes it from 2 x to 3 x.
EDITS = {
    "constant": ("K * x", "K = 2", "K = 3"),
    "helper": ("f(x)", "def f(x): return 2 * x", "def f(x): return 3 * x"),
    "helper's constant": ("f(x)", "K = 2\nf = lambda x: sum(K * y for y in [x])", "K = 3"),
    "closure": ("f(x)", "f = (lambda k: lambda x: k * x)(2)", "f.__closure__[0].cell_contents = 3"),
    "default": ("f(x)", "def f(x, k=2): return k * x", "f.__defaults__ = (3,)"),
    "keyword": ("f(x)", "def f(x, *, k=2): return k * x", "f.__kwdefaults__['k'] = 3"),
    "code, as autoreload does": ("f(x)", "f = lambda x: 2 * x", "f.__code__ = (lambda x: 3 * x).__code__"),
    "method": ("self.f(x)", "Law.f = lambda _, x: 2 * x", "Law.f = lambda _, x: 3 * x"),
    "property": ("self.k * x", "K = 2\nLaw.k = property(lambda _: K)", "K = 3"),
    "static method": ("self.f() * x", "K = 2\nLaw.f = staticmethod(lambda: K)", "K = 3"),
    "class attribute": ("self.K * x", "Law.K = 2", "Law.K = 3"),
    "dict": ("D['a'][0] * x", "D = {'a': [2]}", "D['a'][0] = 3"),
    "set": ("len(S) * x", "S = {'a', 'b'}", "S.add('c')"),
    "deque": ("D[0] * x", "D = collections.deque([2])", "D[0] = 3"),
    "object": ("O.k * x", "O = types.SimpleNamespace(k=2)", "O.k = 3"),
    "slots": ("O.k * x", "O = dataclasses.make_dataclass('O', ['k'], slots=True)(2)", "O.k = 3"),
    "enum": ("E.value * x", "Kind = enum.Enum('Kind', {'A': 2, 'B': 3})\nE = Kind.A", "E = Kind.B"),
    "library function": ("f(2.5) * x", "f = np.floor", "f = np.ceil"),
    "partial": ("f(x)", "f = functools.partial(jnp.multiply, 2)", "f = functools.partial(jnp.multiply, 3)"),
    "named partial": ("f(x)", "g = lambda k, x: k * x\nh = lambda k: functools.update_wrapper(functools.partial(g, k), g)\nf = h(2)", "f = h(3)"),
    "mask": ("M.sum() * x", "M = np.ma.array([2, 1], mask=[0, 1])", "M.mask[1] = False"),
    "list that is read": ("f() * x", "L = [2]\ndef f():\n L.append(0)\n return L[0]", "L[0] = 3"),
    "data frame": ("T.k.iloc[0] * x", "T = pd.DataFrame({'k': [2.0]})", "T.loc[0, 'k'] = 3"),
    "large table": ("(T * x)[500]", "T = np.full(999, 2.0)", "T[500] = 3"),
    "JAX table": ("(T * x)[500]", "T = jnp.full(999, 2.0)", "T = T.at[500].set(3)"),
    "table in a branch": ("jax.lax.cond(x > 0, f, f, x)", "T = np.full(999, 2.0)\nf = lambda x: (T * x)[500]", "T = T + 1"),
    "jitted helper": ("f(x)", "K = 2\nf = jax.jit(lambda x: K * x)\nf(np.array(1.0))", "K = 3"),
    "filter_jit": ("f(x)", "K = 2\nf = eqx.filter_jit(lambda x: K * x)", "K = 3"),
    "vmapped helper": ("f(x[None])[0]", "K = 2\nf = jax.vmap(lambda x: K * x)", "K = 3"),
    "custom derivative": ("f(x)", "K = 2\nf = jax.custom_jvp(lambda x: K * x)\nf.defjvps(None)", "K = 3"),
    "converter": ("B(x).y", "K = 2\nclass B(eqx.Module):\n y: float = eqx.field(converter=lambda y: K * y)", "K = 3"),
    "module": ("settings.K * x", "", "settings.K = 3"),
    "module handed on": ("f(settings) * x", "f = lambda s: getattr(s, 'K')", "settings.K = 3"),
    "inner import": ("f() * x", "def f():\n from settings import K\n return K", "settings.K = 3"),
    "callback": ("jax.pure_callback(f, x, x, vmap_method='sequential')", "f = lambda x: 2 * x", "f = lambda x: 3 * x"),
}  # fmt: skip


@pytest.fixture(autouse=True)
def compiles(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXENTRY_CACHE", str(tmp_path))
    monkeypatch.setitem(sys.modules, "settings", settings := types.ModuleType("settings"))
    settings.K = 2
    cache.forget()
    monkeypatch.setattr(options, "compile_with", counted := mock.Mock(wraps=options.compile_with))
    return counted


def notebook(returned, cell):
    exec(PRELUDE.format(returned) + cell, namespace := {"__name__": "__main__"})
    return namespace


def applying():
    """A new program, and a list that grows when it is traced."""
    traces = []
    return Program(lambda law, x: traces.append(1) or law(x), "", "scalar"), traces


ONE = np.array(1.0)


@pytest.mark.parametrize("kind", EDITS)
def test_an_edit_takes_effect_alone_in_a_transformation_and_from_the_disk(kind):
    returned, cell, edit = EDITS[kind]
    namespace, (apply, traces) = notebook(returned, cell), applying()
    law = namespace["Law"]()

    def answers():
        return apply(law, ONE), jax.vmap(lambda x: apply(law, x))(ONE[None])[0]

    assert answers() == answers() == (2, 2)
    assert len(traces) == 2
    exec(edit, namespace)
    assert answers() == (3, 3)
    cache.forget()
    assert applying()[0](law, ONE) == 3


def test_a_static_field_is_followed_when_it_is_changed_in_place():
    cell = "class Own(Law):\n gains: dict = eqx.field(static=True)"
    law, (apply, _) = notebook("self.gains['k'] * x", cell)["Own"]({"k": 2}), applying()
    assert apply(law, ONE) == 2
    law.gains["k"] = 3
    assert apply(law, ONE) == 3


def test_what_a_law_does_not_read_or_itself_fills_in_costs_no_trace():
    cell = """
CALLS, LOG, real = [], logging.getLogger("law"), 1
def f(x):
    CALLS.append(x.shape)
    LOG.debug("traced")
    return settings.K * x.real
"""
    namespace, (apply, traces) = notebook("f(x)", cell), applying()
    law = namespace["Law"]()
    for _ in range(2):
        assert apply(law, ONE) == jax.grad(lambda x: apply(law, x))(ONE) == 2
        exec("real += 1; settings.OTHER = real", namespace)
    assert len(traces) == 2


@pytest.mark.parametrize("log", ["LOG.append(x)", "LOGS['x'].append(x)"])
def test_a_law_that_keeps_a_log_is_compiled_once(log, compiles):
    cell = f"LOG = []\nLOGS = dict(x=LOG)\ndef note(x): {log}"
    namespace, (apply, _) = notebook("jax.debug.callback(note, x) or x", cell), applying()
    assert [apply(namespace["Law"](), ONE) for _ in range(3)] == namespace["LOG"] == [1, 1, 1]
    assert len({x.args[0] for x in compiles.call_args_list}) == 1


def test_a_module_that_a_law_imports_may_be_edited_and_dropped(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    law, (apply, _) = (
        notebook("f() * x", "def f():\n import own_gains as g\n return g.K")["Law"](),
        applying(),
    )
    for k in (2, 30):
        (tmp_path / "own_gains.py").write_text(f"K = {k}")
        assert apply(law, ONE) == apply(law, ONE) == k
        del sys.modules["own_gains"]


@pytest.mark.parametrize("place", ["on disk", "off"])
def test_a_cell_run_again_or_an_edit_undone_is_not_compiled_twice(place, compiles, monkeypatch):
    if place == "off":
        monkeypatch.setenv("JAXENTRY_CACHE", "off")
    apply, _ = applying()
    for k in (2, 2, 3, 2):
        assert apply(notebook("K * x", f"K = {k}")["Law"](), ONE) == k
    assert len({call.args[0] for call in compiles.call_args_list}) == 2


@pytest.mark.parametrize("clear", [je.clear_cache, jax.clear_caches])
def test_clearing_resets_even_what_cannot_be_noticed(clear, tmp_path):
    (file := tmp_path / "gain.txt").write_text("2")
    cell = f"f = jax.jit(lambda x: np.loadtxt({str(file)!r}) * x)"
    law, (apply, _) = notebook("f(x)", cell)["Law"](), applying()
    assert apply(law, ONE) == 2
    file.write_text("3")
    clear()
    assert bool(disk.entries()) == (clear is jax.clear_caches)
    assert apply(law, ONE) == 3


def test_a_setting_of_jaxs_takes_effect():
    add = Program(lambda x, y: x + y, "", "scalar")
    row, table = np.ones(2), np.ones((2, 2))
    assert add(row, table).sum() == 8
    with jax.numpy_rank_promotion("raise"), pytest.raises(ValueError, match="rank_promotion"):
        add(row, table)


def test_comments_and_line_numbers_are_not_code():
    plain, commented = (notebook("f(x)", f"{gap}f = lambda x: x") for gap in ("", "# Why.\n\n"))
    assert user_code.digest(plain["Law"]) == user_code.digest(commented["Law"])


def fall(planet, position):
    return planet.free_fall(position, position * 0)


def test_a_patch_takes_effect_once_caches_are_cleared_and_stays_in_its_process():
    planet, position = MARGINAL.planet, Vector(*np.array([[7e6], [0.0], [0.0]]))
    real, falling = Planet.free_fall, Program(fall, "", "scalar")

    def answer():
        return float(falling(planet, position).x[0])

    clean = answer()
    assert clean == pytest.approx(-8.1, abs=0.05)
    with mock.patch.object(Planet, "free_fall", lambda *arguments: real(*arguments) * 2):
        jax.clear_caches()
        assert answer() == 2 * clean
    as_a_new_process()
    assert answer() == clean


HOLD = """
import jaxentry as je
class Hold(je.AbstractGuidance):
    gain: float = je.key("{0}", "1 {0}")
    def step(self, memory, onboard, navigation):
        return je.Command(0.2), memory
"""


def test_a_scenario_from_before_a_class_was_edited_says_so(monkeypatch):
    def loaded():
        je.register_law("hold", module.Hold)
        return je.load("hl20-ascending", {"guidance.law": "hold"})

    monkeypatch.setattr(registry, "_registered", {})
    module, gain = sys.modules["settings"], Program(lambda s: s.guidance.gain, "", "scalar")
    exec(HOLD.format("m"), vars(module))
    first = loaded()
    assert units_of(first, "guidance.gain", "").units == "m"
    exec(HOLD.format("m"), vars(module))
    with warnings.catch_warnings(action="error", category=UserWarning):
        gain(first)
    exec(HOLD.format("s"), vars(module))
    with pytest.warns(UserWarning, match="an earlier version of your class Hold"):
        gain(first)
    assert units_of(loaded(), "guidance.gain", "").units == "s"
