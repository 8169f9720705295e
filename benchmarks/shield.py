"""What a heat shield costs in a sweep, and how its sized thickness converges.

Run: python benchmarks/shield.py [cost] [convergence]
"""

from tables import Table, digits, fixed, main
from timing import sweep_times, use_one_core

import jaxentry as je

THICKNESS = "shield.layers.outer.thickness"
TIMED = {
    "hl20-ascending": {"guidance.corrector": "autodiff"},
    "x33-aoa": {},
    "orion-lunar": {},
}
# The outer material, the fraction of the heating that it takes, and the bondline's limit in K.
SIZED = {
    "x33-aoa": ("tile", 0.35, 450),
    "osiris-rex": ("tacot", 1, 523),
    "orion-lunar": ("tacot", 1, 523),
    "msl": ("tacot", 1, 450),
}
SAMPLES = 256
REFINEMENTS = 1, 2, 4


def shield(material, **keys):
    outer = {"thickness": "70 mm", "material": material}
    structure = {"thickness": "2 mm", "material": "aluminium"}
    return {"shield": {"layers": {"outer": outer, "structure": structure}} | keys}


def cost():
    use_one_core()
    rows = []
    for name, keys in TIMED.items():
        scenarios = [je.load(name, keys | more) for more in ({}, shield("tile"), shield("tacot"))]
        without, *shielded = sweep_times(scenarios, SAMPLES)
        ratios = (fixed(x / without, 2) for x in shielded)
        rows.append((f"`{name}`", digits(1e3 * without, 2), *ratios))
    ratios = "Ratio with a tile", "Ratio with TACOT"
    return Table(("Scenario", "Without a shield, ms a sample", *ratios), rows)


def convergence():
    rows = []
    for name, (material, scale, limit) in SIZED.items():
        sized = []
        for refinement in REFINEMENTS:
            scenario = je.load(name, shield(material, heating_scale=scale, refinement=refinement))
            goal = {"peak_bondline_temperature": limit}
            solution = je.solve(scenario, THICKNESS, goal, tolerances=dict.fromkeys(goal, 0.01))
            assert solution.converged
            sized.append(fixed(1e3 * float(solution.values[THICKNESS]), 2))
        rows.append((f"`{name}`", f"`{material}`", *sized))
    finer = (f"`refinement = {x}`" for x in REFINEMENTS[1:])
    return Table(("Scenario", "Outer layer", "Default, mm", *finer), rows, labels=2)


if __name__ == "__main__":
    main(cost, convergence)
