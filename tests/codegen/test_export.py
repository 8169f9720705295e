"""A law that is exported builds, passes its vectors and flies as ours does."""

import ctypes
import shutil

import equinox as eqx
import exported as checks
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import MARGINAL

import jaxentry as je
from jaxentry.cli import run
from jaxentry.flight.fly import briefing

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="it needs gcc and make")


class Hostile(je.AbstractGuidance):
    double: float = 0.7
    table: dict = eqx.field(default_factory=lambda: {"*/ a": np.ones(2), "*/ A": np.ones(())})

    def init(self, onboard, navigation):
        return {"1st; int x": 0.0, "NAN": 0, "é??/": navigation.speed}

    def step(self, memory, onboard, navigation):
        memory = memory | {"NAN": memory["NAN"] + 1}
        bank = self.double * self.table["*/ a"][1] + 1e-3 * memory["NAN"]
        return je.Command(bank, signals={"bank2": bank**2}), memory


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    described = je.load("osiris-rex", {"description": "*/ #error ??/\n\\", "parachutes": "none"})
    scenario = je.replace(described, {"guidance": Hostile()})
    return scenario, je.export(scenario, tmp_path_factory.mktemp("law"), flights=1)


def test_a_users_names_stay_names_and_gains_can_change(hostile):
    scenario, exported = hostile
    assert " 0 mismatches" in checks.make(exported.folder)
    checks.make(exported.folder, target="libguidance.so")
    library = ctypes.CDLL(exported.folder / "libguidance.so")
    gains, memory, command = exported.Gains(), exported.Memory(), exported.Command()
    library.guidance_default_gains(ctypes.byref(gains))
    gains.double_ = 0.25
    structs = gains, exported.navigation(je.Simulator(scenario).reset().navigation), memory
    library.guidance_init(*map(ctypes.byref, structs))
    library.guidance_step(*map(ctypes.byref, (*structs, command)))
    assert (command.bank, command.signal_bank2) == pytest.approx((0.251, 0.251**2))


def test_a_wrong_vector_fails_the_test(hostile, tmp_path):
    shutil.copytree(hostile[1].folder, tmp_path, dirs_exist_ok=True)
    rows = np.loadtxt(tmp_path / "vectors.txt")
    rows[5, -1] += 1e-3
    np.savetxt(tmp_path / "vectors.txt", rows, header="Changed")
    with pytest.raises(RuntimeError, match="row 6: signal_bank2"):
        checks.make(tmp_path)


def test_a_folder_with_other_files_of_those_names_is_left_alone(tmp_path, capsys):
    (tmp_path / "Makefile").write_text("mine")
    assert run(["export", "osiris-rex", "--out", str(tmp_path)]) == 2
    assert "Makefile: exists" in capsys.readouterr().err
    assert [x.read_text() for x in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("name", "bank"),
    [
        ("sort", lambda x: jnp.sort(x.position.as_array())[0]),
        ("scatter with a function", lambda x: x.position.as_array().at[0].apply(jnp.sin)[0]),
        ("pure_callback", lambda x: jax.pure_callback(np.sin, x.speed, x.speed)),
    ],
)
def test_an_operation_with_no_c_is_named_with_its_line(name, bank, tmp_path):
    class Law(je.AbstractGuidance):
        def step(self, memory, onboard, navigation):
            return je.Command(bank(navigation)), None

    place = f"line {bank.__code__.co_firstlineno} of .*test_export.py"
    with pytest.raises(je.InputError, match=f"operation {name}, .* {place}"):
        je.export(je.replace(MARGINAL, {"guidance": Law()}), tmp_path / "law")
    assert not (tmp_path / "law").exists()


@pytest.mark.slow
def test_apollos_reference_follows_a_gain_that_is_changed_in_c(tmp_path):
    scenario = je.load("msl")
    exported = je.export(scenario, tmp_path, flights=1)
    checks.make(tmp_path, flags=checks.SANITIZED)
    checks.make(tmp_path, flags="-O0", target="libguidance.so")
    library = ctypes.CDLL(tmp_path / "libguidance.so")
    gains, memory = exported.Gains(), exported.Memory()
    library.guidance_default_gains(ctypes.byref(gains))
    gains.final_bank = 0.9
    navigation = exported.navigation(je.Simulator(scenario).reset().navigation)
    library.guidance_init(*map(ctypes.byref, (gains, navigation, memory)))
    law, *_ = eqx.filter_jit(briefing)(je.replace(scenario, {"guidance.final_bank": 0.9}))
    np.testing.assert_allclose(memory.law_reference_range_to_go, law.reference.range_to_go, 1e-6)


@pytest.mark.slow
def test_the_exported_law_flies_as_ours_does(tmp_path):
    scenario = je.load("hl20-ascending", {"guidance.corrector": "autodiff"})
    assert np.median(checks.distances(scenario, tmp_path, 3)) < 1
