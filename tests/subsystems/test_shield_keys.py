"""`[shield]`, and materials from files. Nothing is flown."""

import shutil

import numpy as np
import pytest

import jaxentry as je
from jaxentry.subsystems.shield.chemistry import TEMPERATURES

TILE = {"thickness": "50 mm", "material": "tile"}
TACOT = {"thickness": "50 mm", "material": "tacot"}
SOLID = "".join(
    f"{p} {t} {t + 700} {1000 * t} 0.5 0.5 0.5 0.8 0.8\n" for p in (1, 1e6) for t in (250, 4000)
)
GAS = "// p T M h nu\n1e5 300 0.02 -7e6 1e-5\n1e5 4000 0.01 3e7 1e-4\n"
SURFACE = "".join(
    f"1e5 {g} {c} {t} {3e3 * t}\n" for g in (0, 10) for c, t in ((0.1, 300), (2, 3900))
)
CONSTANTS = """/* A made-up resin on fibres. */
rhoI[1] rhoI[1] [1 -3 0 0 0 0 0] 1500; epsI[1] epsI[1] [0 0 0 0 0 0 0] 0.2; // The fibres.
rhoI[2] 1000;
epsI[2] 0.1;
nPyroReac[1] 0;
nPyroReac[2] 1;
F[2][1] 0.4;
A[2][1] A[2][1] [0 0 -1 0 0 0 0] 2e4;
E[2][1] 83144.626;
m[2][1] 2;
n[2][1] 0;
T[2][1] 400;
"""


def load(*layers, **keys):
    return je.load("osiris-rex", {"shield.layers": dict(zip("abc", layers, strict=False))} | keys)


@pytest.fixture
def folder(tmp_path):
    files = {"virgin": SOLID, "char.txt": SOLID, "gasProperties": GAS, "bprime.txt": SURFACE}
    for name, text in (files | {"constantProperties": CONSTANTS}).items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.parametrize(
    ("layers", "cause"),
    [
        ([], "give at least one"),
        ([{"material": "tile"}], r"layers\.a\.thickness: missing"),
        ([{"thickness": "5 mm"}], r"a\.density: missing; give it, or a material"),
        ([TILE | {"material": "tacto"}], "did you mean 'tacot'"),
        ([TILE | {"thickness": "50 m"}], "at most 2 m"),
        ([TILE | {"conductivity": "1 W/m"}], "wrong kind of unit"),
        ([TILE | {"recession_scale": 1}], "only an ablator has it"),
        ([TILE | {"columns": {"temperature": 1}}], "only if the material is a single table"),
        ([TILE, TACOT], "only the outermost layer can be an ablator"),
        ([TACOT | {"reactions": []}], "shares must sum"),
        ([TACOT | {"surface_table": "absent.txt"}], r"a\.surface_table: .*no such file"),
    ],
)
def test_bad_layers(layers, cause):
    with pytest.raises(je.InputError, match=cause):
        load(*layers)


def test_a_shields_limits_need_one_and_the_optimiser_refuses_them():
    limit = {"limits.bondline_temperature": "250 °C"}
    with pytest.raises(je.InputError, match="shield: missing"):
        je.load("osiris-rex", limit)
    with pytest.raises(je.InputError, match="shield: missing"):
        je.replace(je.load("osiris-rex"), {"limits.surface_temperature": 1500})
    scenario = je.load("x33-aoa", limit | {"shield.layers.tile": TILE})
    assert scenario.limits.bondline_temperature == pytest.approx(523.15)
    with pytest.raises(je.InputError, match="bondline_temperature: the optimiser cannot"):
        je.optimize(scenario)
    with pytest.raises(je.InputError, match="bondline_temperature: an aerocapture corridor"):
        je.corridor(je.load("mars-aerocapture", limit | {"shield.layers.tile": TILE}))


def test_every_number_of_a_material_can_be_dispersed():
    names = ("thickness", "density", "specific_heat", "conductivity", "emissivity")
    keys = [f"shield.layers.a.{x}" for x in (*names, "recession_scale", "reactions.rate")]
    keys += ["shield.heating_scale", "shield.initial_temperature"]
    scenario = load(TACOT, dispersions={key: {"uniform": "5 %"} for key in keys})
    drawn = je.sample(scenario, 3).shield
    for name in (*names, "recession_scale"):
        assert 0 < abs(getattr(drawn.outer, name) / getattr(scenario.shield.outer, name) - 1) < 0.05
    assert (drawn.outer.reactions.rate != scenario.shield.outer.reactions.rate).all()
    assert drawn.initial_temperature != 290
    assert drawn.heating_scale != 1
    with pytest.raises(je.InputError, match="give it to `load`"):
        je.replace(scenario, {"shield.refinement": 2})


def test_a_changed_reaction_is_saved(tmp_path):
    key = "shield.layers.a.reactions.rate"
    je.save(je.replace(load(TACOT), {key: [2e4, 3e8]}), file := tmp_path / "changed.toml")
    reactions = je.load(file).shield.outer.reactions
    np.testing.assert_allclose([reactions.rate, reactions.onset], [[2e4, 3e8], [333.3, 555.6]])


@pytest.mark.parametrize(
    ("changes", "order"),
    [
        ({"a": "none", "new": TILE}, ["new", "b"]),
        ({"new": TILE, "b": {"thickness": "1 mm"}}, ["a", "new", "b"]),
        ({"new": TILE}, ["a", "b", "new"]),
    ],
)
def test_layers_keep_their_order_over_a_base(tmp_path, changes, order):
    je.save(load(TACOT, TILE), file := tmp_path / "base.toml")
    for overrides in (
        {"shield.layers": changes},
        {f"shield.layers.{k}": x for k, x in changes.items()},
    ):
        assert [name for name, _ in je.load(file, overrides).shield.layers] == order


def test_a_new_material_takes_none_of_the_old_ones_numbers(tmp_path):
    je.save(load(TILE | {"density": "100 kg/m^3"}), file := tmp_path / "base.toml")
    layer = je.load(file, {"shield.layers.a.material": "tacot"}).shield.outer
    assert (layer.density, layer.thickness) == (280, 0.05)


def test_a_key_scales_a_materials_whole_curve():
    hot = np.array([1366.0])
    usual, doubled = (load(TILE | x).shield.outer for x in ({}, {"conductivity": "0.0961 W/m/K"}))
    assert usual.properties(hot).conductivity == pytest.approx(0.126, rel=1e-3)
    assert doubled.properties(hot).conductivity == pytest.approx(0.252, rel=1e-3)


def test_a_table_with_headings_in_any_units(tmp_path):
    (file := tmp_path / "felt.csv").write_text(
        "T (°F),k (BTU/hr/ft/°F),Cp (BTU/lb/°F)\n1340,0.2,0.3\n-9.67,0.1,0.2\n"
    )
    felt = {"thickness": "1 in", "material": str(file), "density": "6 lb/ft^3"}
    with pytest.raises(je.InputError, match="emissivity: missing; the outermost layer needs one"):
        load(felt)
    layer = load(felt | {"emissivity": 0.8}).shield.outer
    found = layer.properties(np.array([250.0, 1000.0]))
    np.testing.assert_allclose(found.conductivity, np.array([0.1, 0.2]) * 1.7307, 1e-3)
    np.testing.assert_allclose(found.capacity, np.array([0.2, 0.3]) * 4186.8 * 96.11, 1e-3)
    assert layer.max_temperature == pytest.approx(999.8, abs=0.1)
    file.write_text("T (K),k (W/m/K),cp (J/kg/K)\n300,0.1,0.9\n")
    with pytest.raises(je.InputError, match="specific_heat must be from 10"):
        load(TILE, felt)


def test_a_folder_in_patos_layout(folder):
    layer = load(TACOT | {"material": str(folder)}).shield.outer
    assert (layer.density, layer.specific_heat) == pytest.approx((400, 998.15))
    assert layer.charring.virgin_enthalpy == pytest.approx(298150)
    reactions = layer.reactions
    assert (*reactions.share, *reactions.activation_temperature) == pytest.approx((0.1, 1e4))
    assert reactions.order == (2,)
    left = reactions.after(np.ones((1, 2)), np.array([390.0, 1000.0]), 3.0)
    np.testing.assert_allclose(left[0], [1, 1 / (1 + 3 * 2e4 * np.exp(-10))], 1e-6)
    at_1000_k = layer.charring.gas_enthalpies[:, TEMPERATURES == 1000]
    np.testing.assert_allclose(at_1000_k, 0, atol=1)
    table = layer.charring.surface
    np.testing.assert_allclose(table.enthalpy, 3e3 * table.temperature)


def test_tacots_values_are_never_borrowed_in_silence(folder):
    for name in ("constantProperties", "bprime.txt"):
        (folder / name).unlink()
    with pytest.warns(UserWarning, match="so TACOT's") as warned:
        assert load(TACOT | {"material": str(folder)}).shield.outer.density == 280
    assert len(warned) == 2


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("virgin", "", "fewer than two rows"),
        ("virgin", "p T cp\n" + SOLID, "line 1: expected the 9 numbers"),
        ("virgin", SOLID[:-9], "line 4: expected the 9 numbers"),
        ("virgin", SOLID.replace(" 950 ", " 0.95 "), "line 1: cp is 0.95"),
        ("virgin", SOLID + "1 250 951 0 0.5 0.5 0.5 0.8 0.8", "each once"),
        ("gasProperties", None, "has no file gasProperties"),
        ("bprime.txt", SURFACE + "10 0 0.1 300 0\n", "no curve .* for p = 10 Pa"),
        ("constantProperties", CONSTANTS.replace("A[2][1]", "B"), r"no number for A\[2\]\[1\]"),
        ("constantProperties", CONSTANTS.replace("n[2][1] 0", "n[2][1] 1"), "power of T"),
    ],
)
def test_bad_folders(folder, name, text, cause):
    (folder / name).unlink() if text is None else (folder / name).write_text(text)
    with pytest.raises(je.InputError, match=cause):
        load(TACOT | {"material": str(folder)})


def test_patos_own_tables_give_what_the_built_in_material_does(reference, tmp_path):
    shutil.copytree(reference("shield/tacot"), tmp_path / "tacot")
    (file := tmp_path / "probe.toml").write_text(
        'base = "osiris-rex"\nshield.layers.a = { thickness = "50 mm", material = "tacot/" }\n'
    )
    with pytest.warns(UserWarning, match="no constantProperties"):
        read = je.load(file)
    jet = {"time": [0, 60], "film_coefficient": 0.3, "recovery_enthalpy": 25e6, "pressure": 101325}
    theirs, ours = (je.shield_response(x, jet) for x in (read, load(TACOT)))
    for name in ("surface_temperature", "bondline_temperature", "recession"):
        assert ours[name].max() == pytest.approx(float(theirs[name].max()), rel=0.015)


JET = {"time": [0, 20], "heat_rate": 3e6, "recovery_enthalpy": 15e6, "pressure": 1e5}


def test_a_folder_of_polynomials_only_conducts(tmp_path):
    terms = {"cp": [450, 0.2], "k": [10, 0.015, -1e-5], "rho": [7900], "e": [0.7]}
    lines = (f"{x}_sub_n[{i}] {[*n, 0, 0, 0, 0][i]};" for x, n in terms.items() for i in range(5))
    (tmp_path / "FourierProperties").write_text("\n".join(lines))
    layer = load(TILE | {"material": str(tmp_path)}).shield.outer
    found = layer.density, layer.specific_heat, layer.conductivity, layer.max_temperature
    np.testing.assert_allclose(found, [7900, 509.63, 13.583, 1975], rtol=1e-4)  # k(2,000 K) = 0.
    assert layer.charring is None


def test_patos_own_names_and_factors_are_used(folder):
    (folder / "bprime.txt").rename(folder / "BprimeTable")
    (folder / "constantProperties").write_text(CONSTANTS + "kiCoef 3;")
    (folder / "gasProperties").write_text(GAS.replace("e-5\n", "e-5 0.03\n"))
    layer = load(TACOT | {"material": str(folder)}).shield.outer
    assert layer.conductivity == 1.5
    assert layer.charring.surface.pressures == (1e5, 1e5)


def test_a_material_with_no_reactions_ablates_only_by_a_table(folder):
    (folder / "constantProperties").write_text("rhoI[1] 1800; \nepsI[1] 0.1;")
    shield = {"layers": {"a": TACOT | {"material": str(folder)}}}
    burnt = je.shield_response(shield, JET)
    assert burnt.recession[-1] > 1e-3
    assert not burnt.gas_flux.any()
    with pytest.warns(UserWarning, match="at a pressure beyond"):
        assert je.shield_response(shield, JET | {"pressure": 1e3}).status == "no surface data"
    (folder / "bprime.txt").unlink()
    with pytest.warns(UserWarning, match="does not ablate"):
        assert load(*shield["layers"].values()).shield.outer.charring is None
