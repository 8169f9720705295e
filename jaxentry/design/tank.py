"""Sizing a tank: a search that varies the propellant keeps the vehicle's dry mass."""

from collections.abc import Collection

from jaxentry.dispersion.sampling import Values
from jaxentry.scenario.origin import nominal
from jaxentry.scenario.scenario import Scenario

PROPELLANT, MASS = "engine.propellant", "vehicle.mass"


def sizes_the_tank(varied: Collection[str]) -> bool:
    return PROPELLANT in varied and MASS not in varied


def with_dry_mass_kept(scenario: Scenario, values: Values) -> Values:
    """The values, and the vehicle's new mass if they change its propellant but not that mass."""
    if not sizes_the_tank(values):
        return values
    dry_mass = nominal(scenario, MASS) - nominal(scenario, PROPELLANT)
    return values | {MASS: values[PROPELLANT] + dry_mass}
