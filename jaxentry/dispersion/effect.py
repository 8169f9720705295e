"""Refuse to vary a key that cannot affect the flight.

Such a key is an input of the traced flight on which no output depends, so no list of them is kept.
The flight's own program reuses the trace.
"""

import json
from collections.abc import Iterable

import jax
import numpy as np

from jaxentry.compiled import machine
from jaxentry.compiled.internals import used_inputs
from jaxentry.compiled.program import program
from jaxentry.dispersion.sampling import Values
from jaxentry.flight.fly import as_flown, fly_summary
from jaxentry.inputs.errors import InputError
from jaxentry.scenario import catalogue, keys
from jaxentry.scenario.derivation import changed
from jaxentry.scenario.scenario import NOMINAL, Scenario

_TRIM = ("vehicle.cg_aft", "vehicle.cg_down", "vehicle.cm_offset", "vehicle.length")
_STUDIES = ("aoa.", "optimize.")


def check_varied(
    scenario: Scenario, option: str, varied: Iterable[str], dispersed: bool
) -> list[str]:
    """Raise if a key that `option` varies has no effect, or if `dispersed`, a dispersion.

    A dispersion that comes with a built-in scenario is not the user's mistake, as when another law
    reads no navigation. Those are named in the warning that is returned.
    """
    names = [NOMINAL + key for key in varied] + (list(scenario.dispersions) if dispersed else [])
    idle = [name for name in names if name.removeprefix(NOMINAL).startswith(_STUDIES)]
    if names and not idle:
        shapes = {name: np.shape(keys.leaf(scenario, name.removeprefix(NOMINAL))) for name in names}
        values = {name: np.zeros(shape) for name, shape in shapes.items()}
        idle = machine.as_one_flight(_idle, as_flown(scenario, names), values)
    if dispersed and any(name.startswith(NOMINAL) for name in idle):
        # A draw overwrites a varied number, but is centred on it. So judge that number alone.
        check_varied(scenario, option, varied, dispersed=False)
        idle = [name for name in idle if not name.startswith(NOMINAL)]
    written = json.loads(scenario.origin.text).get("dispersions", {})
    for key in (name.removeprefix(NOMINAL) for name in idle if name.startswith(NOMINAL)):
        raise InputError(f"{option} {key}: cannot affect this flight{_why(scenario, key)}")
    own = [
        key for key in idle if key in written and not catalogue.has_dispersion(key, written[key])
    ]
    if own:
        others = f" (nor can {', '.join(own[1:])})" if own[1:] else ""
        raise InputError(
            f'dispersions."{own[0]}": cannot affect this flight{others}{_why(scenario, own[0])}; '
            'remove it, or set it to "none"'
        )
    reasons = {key: _why(scenario, key) for key in idle}
    return [
        f"dispersing {', '.join(k for k in idle if reasons[k] == why)} changes nothing{why}"
        for why in dict.fromkeys(reasons.values())
    ]


@program("the flight")
def _idle(scenario: Scenario, values: Values) -> tuple[str, ...]:
    def outputs(*arrays: jax.Array) -> list[jax.Array]:
        return jax.tree.leaves(
            fly_summary(changed(scenario, dict(zip(values, arrays, strict=True))))
        )

    used = used_inputs(outputs, *values.values())
    return tuple(key for key, is_used in zip(values, used, strict=True) if not is_used)


def _why(scenario: Scenario, key: str) -> str:
    if key.startswith(_STUDIES):
        return ", as only design studies read it"
    if key in _TRIM and scenario.vehicle.alpha is not None:
        return ", as it moves only the trim, and vehicle.alpha is flown in place of that"
    if key in _TRIM:
        return ", as it moves only the trim, and vehicle.aero has no Cm to trim with"
    if key.startswith(("navigation.", "onboard.")):
        return ", as neither the law nor a trigger reads it"
    return ""
