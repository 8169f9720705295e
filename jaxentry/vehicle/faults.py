"""Checks of a vehicle's lift direction and trim. They use NumPy, so they need no compilation."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxentry.tables.table import Mask, Values
from jaxentry.vehicle.aerodynamics import PolynomialAerodynamics, TabulatedAerodynamics
from jaxentry.vehicle.vehicle import Vehicle

_HYPERSONIC = np.linspace(5, 25, 5)  # The Mach numbers over which an entry is steered.
_NO_LIFT = 1e-6  # A smaller CL counts as zero, since a symmetric shape has rounding error.


def trim_faults(
    vehicle: Vehicle, mach: tuple[float, float] = (1.0, 30.0), alpha: ArrayLike | None = None
) -> list[str]:
    """Warnings that say where a vehicle has no stable trim, or has downward lift at zero bank.

    `mach` is the range flown. `alpha` (rad) holds the angles of attack that guidance commands, or
    is None if it commands none.
    """
    aero, faults = vehicle.aero, []
    nodes = [*np.linspace(*mach, 5)]
    for table in (aero, vehicle.alpha):
        nodes += [x for x in np.ravel(getattr(table, "mach", ())) if mach[0] < x < mach[1]]
    flown = np.unique(nodes)
    if alpha is None:
        angle, stable = _trim(vehicle, flown)
        lift = _lift(vehicle, flown, angle)
        if not stable.all():
            faults.append(
                f"The vehicle has no stable trim {_where(flown[~stable])}, so it rests at the "
                f"edge of its table, α = {np.degrees(angle[~stable][-1]):.3g}°. Check the sign of "
                "Cm and the centre of gravity, or give vehicle.alpha."
            )
    else:
        # We do not know which angle is flown at which Mach number, so we take the one that gives
        # the most upward lift.
        angles = np.quantile(np.asarray(alpha), [0, 0.5, 1])
        lifts = np.array([_lift(vehicle, flown, np.full_like(flown, a)) for a in angles])
        lift = lifts.max(axis=0) if float(vehicle.lift_sign) > 0 else lifts.min(axis=0)
    lift = lift * float(vehicle.lift_sign) * float(vehicle.cl_scale) + float(vehicle.cl_offset)
    down = lift < -_NO_LIFT
    if down.any():
        faults.append(
            f"Lift points down at zero bank {_where(flown[down])}, where CL falls to "
            f"{lift.min():.3g}. Check the angle of attack and the sign of the lift."
        )
    return faults


def upward_sign(vehicle: Vehicle, alpha: Any = None) -> float:
    """The sign that makes the model's CL upward in hypersonic flight: 1, -1, or 0 if undecided.

    `alpha` (rad) holds the angles of attack that guidance commands. If it is None, the vehicle is
    taken to be at trim.
    """
    if alpha is None:
        angle, stable = _trim(vehicle, _HYPERSONIC)
        lifts = [_lift(vehicle, _HYPERSONIC, angle)[stable].mean() if stable.any() else 0.0]
    else:
        lifts = [_lift(vehicle, _HYPERSONIC, np.full(5, a)).mean() for a in np.unique(alpha)]
    return 1.0 if max(lifts) > _NO_LIFT else -1.0 if min(lifts) < -_NO_LIFT else 0.0


def hypersonic_lift_to_drag(vehicle: Vehicle) -> float:
    """The mean L/D at trim, from Mach 5 to 25."""
    pairs = zip(_HYPERSONIC, _trim(vehicle, _HYPERSONIC)[0], strict=True)
    return float(np.mean([np.divide(*vehicle.coefficients(*pair)) for pair in pairs]))


def _where(mach: Values) -> str:
    low, high = f"{mach[0]:.3g}", f"{mach[-1]:.3g}"
    return f"at Mach {low}" if low == high else f"between Mach {low} and {high}"


def _trim(vehicle: Vehicle, mach: Values) -> tuple[Values, Mask]:
    """`Vehicle.trim` at some Mach numbers, and whether it is stable at each."""
    aero, everywhere = vehicle.aero, np.ones(mach.shape, bool)
    if vehicle.alpha is not None:
        return np.interp(mach, vehicle.alpha.mach, vehicle.alpha.angle), everywhere
    if not isinstance(aero, TabulatedAerodynamics):
        return np.zeros_like(mach), everywhere
    alpha, cl, cd = (np.asarray(x) for x in (aero.alpha, aero.cl, aero.cd))
    if aero.cm is None:
        return np.full_like(mach, alpha[0]), everywhere
    aft, down = (float(x) / float(vehicle.length) for x in (vehicle.cg_aft, vehicle.cg_down))
    sin, cos = np.sin(alpha), np.cos(alpha)
    moment = np.asarray(aero.cm) + float(vehicle.cm_offset)
    moment += (cl * cos + cd * sin) * aft + (cd * cos - cl * sin) * down
    angles, unstable = zip(*(_stable_zero(alpha, row) for row in moment), strict=True)
    return np.interp(mach, aero.mach, angles), np.interp(mach, aero.mach, unstable) < 0.5


def _stable_zero(alpha: Values, moment: Values) -> tuple[float, float]:
    """The trim angle, and a flag that is 1 if no trim is stable and it is the table's edge."""
    falling = np.flatnonzero((moment[:-1] >= 0) & (moment[1:] < 0))
    if falling.size:
        pair = [falling[0] + 1, falling[0]]
        return float(np.interp(0, moment[pair], alpha[pair])), 0
    if moment[0] < 0:
        return alpha[0], 1
    return alpha[-1], float(not moment[-2] > moment[-1] == 0)


def _lift(vehicle: Vehicle, mach: Values, alpha: Values) -> Values:
    """CL straight from the aerodynamic model, before the vehicle's sign, scale and offset."""
    aero = vehicle.aero
    if isinstance(aero, PolynomialAerodynamics):
        return np.asarray(np.polyval(np.atleast_1d(aero.cl)[::-1], np.degrees(alpha)), float)
    if isinstance(aero, TabulatedAerodynamics):
        rows = np.array([np.interp(alpha, aero.alpha, row) for row in np.asarray(aero.cl)])
        return np.array([np.interp(m, aero.mach, at) for m, at in zip(mach, rows.T, strict=True)])
    return np.array([aero.coefficients(m, a)[0] for m, a in zip(mach, alpha, strict=True)])
