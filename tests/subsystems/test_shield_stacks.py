"""Any stack of layers converges by default, and each layer has its peak and its limit."""

import numpy as np
import pytest
import stacks
from support import CASES

import jaxentry as je

GLUED = {
    "ablator": {"thickness": "12 mm", "material": "tacot"},
    "glue": {
        "thickness": "0.1 mm",
        "density": "1400 kg/m^3",
        "specific_heat": "1400 J/kg/K",
        "conductivity": "0.3 W/m/K",
    },
    "structure": {"thickness": "2 mm", "material": "aluminium"},
}
TITANIUM = stacks.Stack([(3e-4, 5600, 500, 1), (0.025, 4430, 560, 7)], 60, 1e6)
COATED = stacks.Stack(
    [(4e-4, 1670, 1000, 1), (0.05, 144, 1000, 0.06), (0.002, 2700, 900, 170)], 600, 3e5
)


@pytest.mark.parametrize(("stack", "face", "peak"), [(TITANIUM, 1, 1218), (COATED, -1, 379)])
def test_a_thick_metal_has_enough_cells_and_a_thin_coating_a_long_enough_soak(stack, face, peak):
    assert stacks.our_rises(stack)[face] == pytest.approx(peak - 290, rel=0.01)


@pytest.mark.slow
def test_random_stacks_match_scipy():
    for stack in map(stacks.random_stack, range(50)):
        np.testing.assert_allclose(stacks.our_rises(stack), stacks.reference_rises(stack), 0.03)


@pytest.mark.parametrize("half_width", [5, 0.1])
def test_a_latent_heat_of_any_width_is_absorbed(tmp_path, half_width):
    rows = [(250, 0), (312 - half_width, 0), (312, 2e5 / half_width), (312 + half_width, 0)]
    text = "".join(f"{at},{2000 + extra},0.2\n" for at, extra in [*rows, (900, 0)])
    (file := tmp_path / "wax.csv").write_text("T (K),cp (J/kg/K),k (W/m/K)\n" + text)
    wax = {"thickness": "2 mm", "material": str(file), "density": "1000 kg/m^3", "emissivity": 0}
    # Of 400 kJ/kg, half melts the wax and half warms it by 100 K.
    found = je.shield_response({"layers": {"wax": wax}}, {"time": [0, 100], "heat_rate": 8e3})
    np.testing.assert_allclose(found.temperature[-1], 390, atol=0.1)


def test_a_layer_behind_a_glue_line_has_its_peak_and_its_service_limit(tmp_path):
    scenario = je.load(CASES / "probe.toml", {"shield.layers": GLUED})
    flight = je.fly(scenario)
    with pytest.warns(UserWarning, match="layer structure reached"):
        alone = je.shield_response(scenario, flight).layer_temperature.max("time")
    for name in GLUED:
        peak = getattr(flight.summary, f"peak_{name}_layer_temperature")
        assert peak == pytest.approx(alone.sel(layer=name).item(), rel=0.03)
    assert flight.summary.peak_structure_layer_temperature > 800
    assert flight.summary.violations == {"structure_layer_temperature": True}
    raised = je.replace(scenario, {"shield.layers.structure.max_temperature": 2000.0})
    assert not je.fly(raised).summary.violations["structure_layer_temperature"]
