import contextlib
import json

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxentry as je
from jaxentry.inputs import units
from jaxentry.inputs.schema import validate
from jaxentry.scenario import catalogue, keys, layers
from jaxentry.scenario.building import validated
from jaxentry.scenario.sections.root import ScenarioFile


@pytest.mark.parametrize(
    ("text", "si_units", "value"),
    [
        ("400000 ft", "m", 121920),
        ("5nmi", "m", 9260),
        ("534.28 slug", "kg", 7797.2305),
        ("80 BTU/ft^2/s", "W/m^2", 908522.3),
        ("80 BTU/(ft²·s)", "W/m^2", 908522.3),
        ("1 W/cm2", "W/m^2", 1e4),
        ("60 psf", "Pa", 2872.8155),
        ("−1.5°", "rad", -0.02617994),
        ("4 g", "g", 4),
        ("9.80665 m/s**2", "g", 1),
        ("3 %", "1", 0.03),
    ],
)
def test_units(text, si_units, value):
    assert units.to_si(text, si_units) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    ("key", "value", "fix"),
    [
        ("entry.sped", "7 km/s", "did you mean 'speed'"),
        ("guidence", {}, "did you mean 'guidance'"),
        ("entry.speed", 7500, '"7500 m/s"'),
        ("entry.speed", "7 kg", "'m/s'"),
        ("entry.speed", "7 parsnips", "unknown unit"),
        ("entry.speed", "24,899 ft/s", "no commas"),
        ("entry.speed", "1 m**9**9**9", "cannot read"),
        ("entry.speed", "1e999 m/s", "finite"),
        ("entry.heading", "3 %", "'deg'"),
        ("entry.latitude", "95 deg", "at most 90 deg"),
        ("entry.altitude", "none", "missing"),
        ("vehicle.mass", "-1 kg", "above 0 kg"),
        ("vehicle.model", "hl20", "did you mean 'hl20-like'"),
        ("vehicle.aero", "absent.csv", "no such file"),
        ("guidance.law", "ncp", "did you mean 'npc'"),
        ("guidance.corrector", "brend", "did you mean 'brent'"),
        ("guidance.bank", "3 deg", "law = 'constant-bank'"),
        ("guidance.lateral.width", ["3 deg"], "one for each speed"),
        ("atmosphere.wind", {"altitude": ["1 km", "1 km"]}, "no repeats"),
        ("target", "none", "needs"),
        ("stop.speed", "9 km/s", "entry.speed"),
        ("stop.time", "1e12 s", "shorten"),
        ("simulation.step", "0.7 s", "must divide"),
    ],
)
def test_bad_input_names_the_key_and_the_fix(key, value, fix):
    with pytest.raises(je.InputError) as caught:
        je.load("hl20-ascending", {key: value})
    message = str(caught.value)
    assert message.startswith(key)
    assert fix in message
    assert "\n" not in message


@pytest.mark.parametrize(
    ("key", "spread", "fix"),
    [
        ("entry.sped", {"normal": "1 m/s"}, "did you mean 'entry.speed'"),
        ("entry.speed", {"gaussian": "1 m/s"}, "normal"),
        ("entry.speed", {"normal": "1 kg"}, "m/s"),
        ("entry.speed", {"normal": "-1 m/s"}, "negative"),
        ("entry.bank", {"normal": "1 deg"}, "nominal"),
        ("vehicle.mass", {"uniform": "150 %"}, "too wide"),
        ("vehicle.cg_aft", {"uniform": "1 %"}, "in units"),
    ],
)
def test_bad_dispersions(key, spread, fix):
    with pytest.raises(je.InputError, match=f'dispersions."{key}".*{fix}'):
        je.load("hl20-ascending", {"dispersions": {key: spread}})


def test_a_file_overrides_its_base_key_by_key(tmp_path):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables/aero.csv").write_text("mach,CD,L_over_D\n2,1.3,0.3\n30,1.5,0.2\n")
    (tmp_path / "tables/capsule.toml").write_text(
        'base = "hl20-descending"\nvehicle.aero = "aero.csv"\nlimits.load = "none"\n'
        '[dispersions]\nentry.speed = { uniform = "1 %" }\n"vehicle.mass" = "none"'
    )
    text = 'base = "tables/capsule.toml"\n[guidance]\nlaw = "constant-bank" # 30°\nbank = "30 deg"'
    (tmp_path / "mine.toml").write_text(text, encoding="utf-16")
    scenario = je.load(tmp_path / "mine.toml")
    np.testing.assert_allclose(scenario.vehicle.aero.cl[:, 0], [0.39, 0.3])
    assert np.degrees(scenario.entry.latitude) == pytest.approx(40.07)
    assert np.degrees(scenario.guidance.bank) == pytest.approx(30)
    assert scenario.limits.load is None
    assert scenario.dispersions["entry.speed"].relative
    assert "vehicle.mass" not in scenario.dispersions


def test_a_base_loop_is_refused(tmp_path):
    (tmp_path / "a.toml").write_text('base = "./a.toml"')
    with pytest.raises(je.InputError, match="its own base"):
        je.load(tmp_path / "a.toml")


# Used only in reading a table, or derived from the planet.
NOT_AS_WRITTEN = (
    "atmosphere.molar_mass",
    "atmosphere.specific_heat_ratio",
    "guidance.relief.scale",
)


@pytest.mark.parametrize("name", catalogue.scenarios())
def test_every_number_is_an_array_leaf_at_its_key(name):
    scenario = je.load(name)
    file = validated(json.loads(scenario.origin.text))  # With "auto" resolved.
    assert all(eqx.is_inexact_array(leaf) for leaf in jax.tree.leaves(scenario))
    for key in keys.quantities(file):
        written = keys.leaf(file, key) if not key.endswith(("vehicle.cl", "vehicle.cd")) else None
        if written is not None and not key.startswith(
            ("simulation", "guidance.tracker", *NOT_AS_WRITTEN)
        ):
            np.testing.assert_array_equal(
                np.sort(np.ravel(keys.leaf(scenario, key))), np.sort(np.ravel(written)), key
            )


FILE = validate(ScenarioFile, layers.resolve("hl20-ascending"))
ATOMS = st.one_of(
    st.booleans(),
    st.floats(),
    st.integers(),
    st.text(max_size=8),
    st.builds("{} {}".format, st.floats(), st.sampled_from(["m", "s", "deg", "%", "m/(s", "degC"])),
    st.sampled_from(["none", "npc", "table", "sphere"]),
)
NAMES = st.sampled_from(["model", "law", "normal", "file", "mach", "x"])


@settings(max_examples=400)
@given(
    st.sampled_from(
        [*keys.quantities(FILE), *ScenarioFile.model_fields, "dispersions.entry.speed"]
    ),
    st.recursive(
        ATOMS, lambda inner: st.lists(inner) | st.dictionaries(NAMES, inner), max_leaves=3
    ),
)
def test_no_value_ends_in_a_traceback(key, value):
    with contextlib.suppress(je.InputError):
        assert isinstance(je.load("hl20-ascending", {key: value}), je.Scenario)
