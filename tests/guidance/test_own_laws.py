"""Users' laws and models: registered, in plug-in files, installed, and built from our parts."""

import json
import subprocess
import sys
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxentry as je
from jaxentry.cli import run
from jaxentry.guidance import registry
from jaxentry.guidance.plugins import import_plugin
from jaxentry.scenario.origin import units_of

EXAMPLE = Path(__file__).parents[2] / "examples" / "own-law"
HOLD = """
import jaxentry as je

def held(bank):
    return je.Command(bank)

class Hold(je.AbstractGuidance):
    bank: float = 0.0

    def step(self, memory, onboard, navigation):
        return held(self.bank), super().init(onboard, navigation)

je.register_law("hold", Hold)
"""
HELD = [
    "hl20-ascending",
    "--plugin=hold.py",
    "--set=guidance.law=hold",
    "--set=guidance.bank=55 deg",
]
CONSTANT = je.load("hl20-ascending", {"guidance": {"law": "constant-bank", "bank": "55 deg"}})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    monkeypatch.chdir(tmp_path)
    Path("hold.py").write_text(HOLD)


def printed(capsys, *arguments):
    assert run([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.slow
def test_a_plugin_matches_the_built_in_law_in_flights_sweeps_stores_and_tuning(capsys):
    expected = je.fly(CONSTANT).summary
    flown = printed(capsys, "fly", *HELD)
    assert flown["miss_m"] == pytest.approx(float(expected.miss), rel=1e-9)
    assert flown["heat_load_j_m2"] == pytest.approx(float(expected.heat_load), rel=1e-9)

    for count in (3, 6):
        printed(capsys, "disperse", *HELD, f"--samples={count}", "--out=sweep.zarr")
    stored = xr.open_zarr("sweep.zarr").miss.load()
    np.testing.assert_allclose(stored, je.disperse(CONSTANT, 6).miss, rtol=1e-9)
    registry._registered.clear()
    assert run(["fly", "sweep.zarr", "--sample=4"]) == 2
    assert "--plugin" in capsys.readouterr().err
    again = printed(capsys, "fly", "sweep.zarr", "--sample=4", "--plugin=hold.py")
    assert again["miss_m"] == pytest.approx(stored[4].item())

    gain = "--gain=guidance.bank=40 deg:70 deg"
    tuned = printed(capsys, "tune", *HELD, gain, "--steps=4", "--batch=8", "--out=tuned.toml")
    assert tuned["after"]["objective"] < tuned["before"]["objective"]
    assert je.load("tuned.toml").guidance.bank == pytest.approx(tuned["gains"]["guidance.bank"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "bad.py: No such file"),
        ("x = 1\n1 / 0", "bad.py, line 2: ZeroDivisionError"),
        ("def (", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        (HOLD.replace('"hold"', '"npc"'), "already taken by a built-in law"),
        (HOLD, "'hold': the name is already taken"),
        (HOLD.replace('"hold", Hold', '"other", Hold()'), "inherits from"),
        (HOLD.replace("def step", "def stpe").replace('"hold"', '"other"'), "no step method"),
    ],
)
def test_a_bad_plugin_gets_one_line(text, cause, capsys):
    if text is not None:
        Path("bad.py").write_text(text)
    assert run(["show", "hl20-ascending", "--plugin=hold.py", "--plugin=bad.py"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_a_scenario_cannot_name_code():
    with pytest.raises(je.InputError, match="unknown law"):
        je.load("hl20-ascending", {"guidance.law": "hold:Hold"})


def test_an_installed_package_offers_its_law(monkeypatch):
    (info := Path("held-1.dist-info")).mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: held\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[jaxentry.laws]\nhold = hold:Hold\nbroken = lost:Law\n")
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(registry, "_installed", registry._installed.__wrapped__)
    assert (
        je.load("hl20-ascending", {"guidance": {"law": "hold", "bank": 0.5}}).guidance.bank == 0.5
    )
    with pytest.raises(je.InputError, match="cannot import lost:Law"):
        je.load("hl20-ascending", {"guidance.law": "broken"})


class Many(je.AbstractGuidance):
    needed: float
    bank: float = je.key("rad", "40 deg", least=0, most=90)
    speeds: jax.Array = je.key("m/s", ["1 km/s", "2 km/s"])
    gain: float = 2
    count: int = 3
    mode: str = "plain"
    eager: bool = False
    limiter: je.parts.PathLimiter = eqx.field(
        default_factory=lambda: je.parts.PathLimiter(step=5.0)
    )
    network: eqx.nn.MLP = eqx.field(
        default_factory=lambda: eqx.nn.MLP(1, 1, 2, 1, key=jax.random.key(0))
    )

    def step(self, memory, onboard, navigation):
        return je.Command(self.bank), memory


def many(**keys):
    je.register_law("many", Many)
    return je.load("hl20-ascending", {"guidance": {"law": "many", "needed": "1 nmi", **keys}})


def test_every_kind_of_field_is_a_key_and_is_saved():
    scenario = many(count=5, mode="other", eager=True, limiter={"look_ahead": "2 min"})
    law = scenario.guidance
    assert (law.needed, law.gain, law.count, law.mode, law.eager) == (1852, 2, 5, "other", True)
    assert (law.bank, *law.speeds) == pytest.approx([np.radians(40), 1000, 2000])
    assert (law.limiter.look_ahead, law.limiter.step) == (120, 5)
    changed = je.replace(scenario, {"guidance.network": np.arange(7.0), "guidance.gain": 3})
    je.save(changed, "saved.toml")
    saved = je.load("saved.toml").guidance
    assert saved.gain == 3
    assert saved.network(jnp.ones(1)) == changed.guidance.network(jnp.ones(1)) == 4 * 2 + 5 * 4 + 6


def test_a_saved_law_keeps_the_defaults_that_it_had():
    Path("plain.toml").write_text('base = "hl20-ascending"\nguidance = "hold"')
    import_plugin(Path("hold.py"))
    Path("hold.py").write_text(HOLD.replace("= 0.0", "= 0.5"))
    je.save(je.load("plain.toml"), "saved.toml")
    registry._registered.clear()
    import_plugin(Path("hold.py"))
    assert [je.load(x).guidance.bank for x in ("plain.toml", "saved.toml")] == [0.5, 0]


def test_a_saved_default_does_not_take_in_its_offset():
    shifted = je.load(many(), {"dispersions.guidance.bank": {"offset": "5 deg"}})
    je.save(shifted, "saved.toml")
    assert je.load("saved.toml").guidance.bank == pytest.approx(np.radians(45))


@pytest.mark.parametrize(("bank", "cause"), [(2.0, "at most 90 deg"), ("5 deg", "SI and radians")])
def test_a_law_that_is_constructed_directly_is_checked(bank, cause):
    with pytest.raises(je.InputError, match=f"guidance.bank: .*{cause}"):
        je.replace(CONSTANT, {"guidance": Many(needed=1.0, bank=bank)})


def test_a_law_that_is_put_in_keeps_its_units_and_bounds():
    scenario = je.replace(CONSTANT, {"guidance": Many(needed=1.0)})
    assert units_of(scenario, "guidance.speeds", "").units == "m/s"
    with pytest.raises(je.InputError, match="at most 90 deg"):
        je.replace(scenario, {"guidance.bank": 2.0})


def test_a_changed_scenario_is_loaded_again_with_another_model():
    point = je.load(many(), {"atmosphere.model": "us76", "entry.speed": "7 km/s"})
    changed = je.replace(point, {"guidance.gain": 3, "vehicle.mass": 9e3})
    found = je.load(changed, {"planet.model": "sphere"})
    assert (found.guidance.gain, found.vehicle.mass, found.entry.speed) == (3, 9e3, 7e3)
    assert (found.planet.flattening, changed.planet.flattening > 0) == (0, True)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"needed": "none"}, "guidance.needed: missing"),
        ({"bank": "100 deg"}, "at most 90 deg"),
        ({"bank": 0.5}, "has no unit"),
        ({"gain": "2 furlongz"}, "unknown unit"),
        ({"gain": [1, 2]}, "expected a number"),
        ({"count": 2.5}, "guidance.count"),
        ({"network": [1, 2]}, "a list of 7 numbers"),
        ({"gian": 1}, "did you mean 'gain'"),
    ],
)
def test_bad_keys(keys, cause):
    with pytest.raises(je.InputError, match=cause):
        many(**keys)


class Isothermal(je.AbstractAtmosphere):
    scale_height: float = 7200.0

    def mean(self, altitude):
        return 1.225 * jnp.exp(-altitude / self.scale_height), 300.0


class Newtonian(je.AbstractAerodynamics):
    pressure: float = 2.0

    def coefficients(self, mach, alpha):
        normal = self.pressure * jnp.sin(alpha) ** 2
        return normal * jnp.cos(alpha), 0.05 + normal * jnp.sin(alpha)


OWN_MODELS = {"atmosphere": Isothermal(), "vehicle.aero": Newtonian()}


def test_own_models_fly_as_the_same_built_in_ones():
    keys = {"guidance": {"law": "constant-bank", "bank": "55 deg"}, "vehicle.alpha": "30 deg"}
    own = je.replace(je.load("hl20-ascending", keys), OWN_MODELS)
    keys |= {"atmosphere": "exponential", "vehicle.cl": 0.75**0.5 / 2, "vehicle.cd": 0.3}
    expected = je.fly(je.load("hl20-ascending", keys)).summary.miss
    assert je.fly(own).summary.miss == pytest.approx(float(expected), rel=1e-9)
    with pytest.raises(je.InputError, match=r"vehicle\.alpha: missing"):
        je.replace(CONSTANT, OWN_MODELS)


@pytest.mark.slow
def test_a_law_of_our_parts_disperses_and_differentiates_on_own_models():
    assert len((EXAMPLE / "ranging.py").read_text().splitlines()) < 40
    import_plugin(EXAMPLE / "ranging.py")
    scenario = je.load(EXAMPLE / "mission.toml", {"vehicle.alpha": "40 deg"})
    scenario = je.replace(scenario, OWN_MODELS)
    assert je.disperse(scenario, 64).miss.quantile(0.9) < 2000

    @jax.jit
    @jax.value_and_grad
    def heat_load(x):
        keys = ("atmosphere.scale_height", "vehicle.aero.pressure", "guidance.first_bank")
        return je.fly(je.replace(scenario, dict(zip(keys, x, strict=True)))).summary.heat_load

    x = np.array([7200.0, 2.0, 0.9])
    changes = [(heat_load(x + h)[0] - heat_load(x - h)[0]) / 2e-8 for h in np.diag(1e-8 * x)]
    np.testing.assert_allclose(x * heat_load(x)[1], changes, atol=1e-3 * np.abs(changes).max())


@pytest.mark.slow
def test_workers_fly_a_plugin_that_they_do_not_have():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        command = [
            "disperse",
            *HELD,
            "-n6",
            "--out=a.nc",
            f"--scheduler={cluster.scheduler_address}",
        ]
        subprocess.run([sys.executable, "-m", "jaxentry", *command], check=True)
    np.testing.assert_allclose(
        xr.load_dataset("a.nc").miss, je.disperse(CONSTANT, 6).miss, rtol=1e-9
    )
