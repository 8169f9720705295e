import json
import tomllib
from pathlib import Path

import jsonschema
import pytest

import jaxentry as je
from jaxentry.cli import run
from jaxentry.guidance import registry
from jaxentry.scenario import catalogue
from jaxentry.scenario.json_schema import scenario_schema

OWN_VEHICLE = Path(__file__).parents[2] / "examples" / "own-vehicle" / "mission.toml"
FILES = catalogue.scenarios() | {"own-vehicle": OWN_VEHICLE}


@pytest.fixture(scope="module")
def validator():
    return jsonschema.Draft7Validator(scenario_schema())


def misspellings(table):
    """The table with each one of its keys misspelt in turn, and nothing else."""
    for key, value in table.items():
        yield {key + "x": value}
        if isinstance(value, dict) and key not in ("parachutes", "separations"):
            yield from ({key: inner} for inner in misspellings(value))


@pytest.mark.parametrize("name", FILES)
def test_a_built_in_scenario_passes_unless_a_key_is_misspelt(name, validator):
    table = tomllib.loads(FILES[name].read_text(encoding="utf-8"))
    validator.validate(table)
    assert [wrong for wrong in misspellings(table) if validator.is_valid(wrong)] == []


@pytest.mark.parametrize(
    ("text", "valid"),
    [
        ('target = "none"\nguidance = "fnpeg"', True),
        ('guidance.corrector = { model = "autodiff", max_step = "20 deg" }', True),
        ('dispersions.entry.speed = { uniform = { below = "1 %", above = "2 %" } }', True),
        ('atmosphere.wind = { file = "wind.csv", columns.east = 2 }', True),
        ('dispersions.entry.sped = { normal = "1 m/s" }', False),
        ('guidance = { law = "spin", filter_gain = 0.5 }', False),
        ('guidance.law = "fnpg"', False),
        ("entry.speed = 7500", False),
        ('entry.speed = "7500"', False),
    ],
)
def test_short_forms_pass_and_slips_fail(text, valid, validator):
    assert validator.is_valid(tomllib.loads(text)) == valid


def test_the_command_writes_a_sound_schema_with_a_law_of_ones_own(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})

    class Level(je.AbstractGuidance):
        tilt: float = je.key("rad", "40 deg")
        """The bank that is held."""

        def step(self, memory, onboard, navigation):
            return je.Command(self.tilt), memory

    je.register_law("level", Level)
    assert run(["schema", "--out", str(tmp_path / "schema.json")]) == 0
    schema = json.loads((tmp_path / "schema.json").read_text())
    jsonschema.Draft7Validator.check_schema(schema["properties"]["guidance"])
    validator = jsonschema.Draft7Validator(schema)
    assert validator.is_valid({"guidance": {"law": "level", "tilt": "3 deg"}})
    assert not validator.is_valid({"guidance": {"law": "level", "tlit": "3 deg"}})
    assert "The bank that is held. It takes an angle" in json.dumps(
        schema["properties"]["guidance"]
    )
    assert schema["properties"]["target"]["description"].startswith("The point that guidance")
