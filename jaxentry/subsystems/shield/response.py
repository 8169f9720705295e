"""A shield's in-depth response, by finite volumes on a grid that shrinks as the surface recedes.

Each step is one Newton iteration of backward Euler. A cell stores its energy as well as its
temperature, so the residual of that iteration is corrected in the next step and energy is
conserved. The "front" of a cell is its side toward the surface. All values are in SI.
"""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxentry.numerics import loops, safe
from jaxentry.numerics.types import Column, Flag, Scalar, ScalarLike
from jaxentry.subsystems.shield import grid, wall
from jaxentry.subsystems.shield.chemistry import TEMPERATURES
from jaxentry.subsystems.shield.grid import widths
from jaxentry.subsystems.shield.layer import Properties, Shield, Unreacted
from jaxentry.subsystems.shield.wall import Ablating, Heating, Line, Surface

# The max time steps, s. With these and the cells of `grid`, a thickness that is sized for a
# temperature limit is accurate to 2%.
_INERT_STEP, _ABLATOR_STEP = 2.0, 1.0
_ABLATOR_DIFFUSIVITY = 1e-6  # m²/s, about the min thermal diffusivity of TACOT.
_MIN_STEP = 1e-6  # s. A shorter step can only be rounding error, and is skipped.
# The outer layer has burnt through once it loses this fraction of its thickness. Recession stops
# there, so that the cells keep a nonzero width.
_BURNT_THROUGH = 0.99
# Every entry starts in a vacuum, so a B′ table cannot cover all of it. It has been left if over
# this fraction of the recession, and over a micrometre, is beyond it by more than this factor.
_MAX_UNCOVERED, _NO_RECESSION, _PRESSURE_SLACK = 0.05, 1e-6, 1.25
# Backward Euler would flatten the late peaks over the soak's long steps. A θ of 0.5 would be exact
# to second order, but would not damp the thinnest cells.
SOAK_THETA = 0.55
_BISECTIONS = 14  # These find a temperature to 0.3 K, which is finer than any table.


class Response(NamedTuple):
    """A shield at one instant. The columns have a value for each cell, from the surface in."""

    temperature: Column
    energy: Column  # J/m²
    unreacted: Unreacted | None
    surface: Surface
    bondline_temperature: Scalar
    deeper_temperatures: tuple[Scalar, ...]  # At the front of each layer from the third on.
    recession: Scalar
    gas_flux: Scalar  # kg/m²/s, at the surface.
    conducted: Scalar  # W/m², from the surface into the shield.
    uncovered: Scalar | None  # The recession at pressures beyond the B′ table, if that has ends.


class _Faces(NamedTuple):
    """The energy flux into each cell's front face, W/m², and its temperature derivatives."""

    flux: Column
    by_front: Column  # The derivative with respect to the temperature in front of the face.
    by_back: Column  # Minus the derivative with respect to the temperature behind it.


def max_step(shield: Shield) -> float:
    return (_INERT_STEP if shield.outer.charring is None else _ABLATOR_STEP) / shield.refinement


def max_recession_rate(step: float) -> float:
    """The max recession rate, m/s, that a time step resolves.

    In one step, the surface must not recede further than heat diffuses.
    """
    return math.sqrt(_ABLATOR_DIFFUSIVITY / step)


def has_burnt_through(shield: Shield, response: Response) -> Flag:
    return response.recession >= (_BURNT_THROUGH - 1e-5) * shield.outer.thickness


def has_left_its_table(response: Response) -> Flag:
    if response.uncovered is None:
        return jnp.array(False)
    return response.uncovered > _MAX_UNCOVERED * response.recession + _NO_RECESSION


def _covered_pressures(shield: Shield) -> tuple[float, float] | None:
    return None if shield.outer.charring is None else shield.outer.charring.surface.pressures


def initial(shield: Shield) -> Response:
    outer, start = shield.outer, jnp.asarray(shield.initial_temperature)
    zero, reactions = jnp.zeros_like(start), outer.reactions
    unreacted = reactions and jnp.ones((len(reactions.order), outer.cells), start.dtype)
    temperature = jnp.full(sum(layer.cells for layer in shield.stack), start)
    return Response(
        temperature=temperature,
        energy=properties(shield, temperature, unreacted).energy * widths(shield, zero),
        unreacted=unreacted,
        surface=Surface(start, char_flux=zero, blowing=zero),
        bondline_temperature=start,
        deeper_temperatures=tuple(start for _ in shield.stack[2:]),
        recession=zero,
        gas_flux=zero,
        conducted=zero,
        uncovered=None if _covered_pressures(shield) is None else zero,
    )


def properties(shield: Shield, temperature: Column, unreacted: Unreacted | None) -> Properties:
    ends = itertools.pairwise(grid.first_cells(shield))
    parts = (
        x.properties(temperature[a:b], unreacted)
        for x, (a, b) in zip(shield.stack, ends, strict=True)
    )
    return jax.tree.map(lambda *columns: jnp.concatenate(columns), *parts)


def advance(
    shield: Shield, last: Response, heating: Heating, duration: Scalar, theta: ScalarLike = 1.0
) -> Response:
    """The response after a step under constant heating. A step of no duration changes nothing.

    The fluxes and the temperatures are those at the fraction `theta` of the step.
    """
    moves = duration > _MIN_STEP
    following = _step(shield, last, heating, jnp.where(moves, duration, 1), theta)
    return safe.select(moves, following, last)


def _step(
    shield: Shield, last: Response, heating: Heating, duration: Scalar, theta: ScalarLike
) -> Response:
    outer, width, at_wall = shield.outer, widths(shield, last.recession), last.surface.temperature
    cells, unreacted = outer.cells, last.unreacted
    if outer.reactions is not None and unreacted is not None:
        unreacted = outer.reactions.after(unreacted, last.temperature[:cells], duration)
    solid = properties(shield, last.temperature, unreacted)

    resistance = width / (2 * solid.conductivity)  # Of half a cell.
    conductance = 1 / (resistance + _shifted(resistance, 0))
    drop = _shifted(last.temperature, at_wall) - last.temperature
    faces = _Faces(conductance * drop, conductance, conductance)
    # A face's temperature is a weighted mean of those on its two sides.
    front_weight = resistance * conductance
    outflow = None
    if outer.charring is not None and unreacted is not None and last.unreacted is not None:
        # The pyrolysis gas leaves at once, so each face carries all the gas produced behind it.
        density = outer.densities(unreacted)
        made = (outer.densities(last.unreacted) - density) * width[:cells] / duration
        gas_flux = _sums_behind(made)
        nodes = jnp.concatenate([at_wall[None], last.temperature[:cells]])
        enthalpy, slope = outer.charring.gas_enthalpy(heating.pressure, nodes)
        gain = enthalpy[:-1] - enthalpy[1:]
        steepest = jnp.maximum(slope[:-1], safe.divide(gain, drop[:cells]))
        weight = _upwinded(front_weight[:cells], gas_flux * steepest, conductance[:cells])
        enthalpy = enthalpy[1:] + weight * gain
        by_front = weight * slope[:-1]
        by_back = (1 - weight) * slope[1:]
        carried = _Faces(-gas_flux * enthalpy, -gas_flux * by_front, gas_flux * by_back)
        faces = jax.tree.map(lambda x, y: x + jnp.pad(y, (0, x.size - cells)), faces, carried)
        char = Line(
            last.temperature[0], solid.energy[0] / density[0], solid.capacity[0] / density[0]
        )
        outflow = Ablating(gas_flux[0], Line(at_wall, enthalpy[0], by_front[0]), char)

    capacity, energy = solid.capacity * width, solid.energy * width
    implicit = theta * duration
    constant, factor = _eliminated(faces, capacity / implicit, (last.energy - energy) / implicit)
    conducted = Line(
        at_wall, conductance[0] * (drop[0] - constant[0]), conductance[0] * (1 - factor[0])
    )
    surface = _surface(shield, heating, last._replace(unreacted=unreacted), conducted, outflow)
    change = _substituted(constant, factor, surface.temperature - at_wall)

    temperature, energy = last.temperature + change, energy + capacity * change
    if any(layer.has_sharp_curves for layer in shield.stack):
        temperature = _temperature_of(shield, energy / width, unreacted)
    drop = _shifted(temperature, surface.temperature) - temperature
    at_faces = temperature + front_weight * drop
    following = Response(
        temperature=temperature,
        energy=energy + (1 / theta - 1) * (energy - last.energy),
        unreacted=unreacted,
        surface=surface,
        bondline_temperature=temperature[-1] if cells == width.size else at_faces[cells],
        deeper_temperatures=tuple(at_faces[i] for i in grid.first_cells(shield)[2:-1]),
        recession=last.recession,
        gas_flux=last.gas_flux if outflow is None else outflow.gas_flux,
        conducted=conducted(surface.temperature),
        uncovered=last.uncovered,
    )
    if outflow is None:
        return following
    speed = surface.char_flux / outer.density * (1 - grid.faces(shield)[:-1]).astype(width.dtype)
    capacity = solid.capacity[:cells]
    weight = _upwinded(front_weight[:cells], speed * capacity, conductance[:cells])
    energy_at_faces = (following.energy / width)[:cells] + capacity * weight * drop[:cells]
    following = _receded(shield, following, energy_at_faces, duration)
    covered = _covered_pressures(shield)
    if covered is None or last.uncovered is None:
        return following
    lowest, highest = covered[0] / _PRESSURE_SLACK, covered[1] * _PRESSURE_SLACK
    is_beyond = (heating.pressure < lowest) | (heating.pressure > highest)
    lost = jnp.where(is_beyond, following.recession - last.recession, 0)
    return following._replace(uncovered=lost + last.uncovered)


def _temperature_of(shield: Shield, energy: Column, unreacted: Unreacted | None) -> Column:
    """The temperatures at which the cells hold an energy, J/m³.

    Newton's method alone would jump back and forth across a sharp peak in the specific heat.
    """

    def halved(low: Column, span: Scalar) -> Column:
        return jnp.where(properties(shield, low + span, unreacted).energy < energy, low + span, low)

    spans = jnp.asarray(TEMPERATURES[-1] * 0.5 ** np.arange(1, _BISECTIONS + 1), energy.dtype)
    near = jax.lax.stop_gradient(loops.fold(halved, jnp.zeros_like(energy), spans))
    solid = properties(shield, near, unreacted)
    return near + (energy - solid.energy) / solid.capacity


def _upwinded(front_weight: Column, flow: Column, conductance: Column) -> Column:
    """The weight of the front temperature in the energy that an outward `flow` (W/m²/K) carries.

    As in Spalding's hybrid scheme, the weight is reduced toward upwind differencing wherever a cell
    would otherwise lose more by advection than it gains by conduction.
    """
    return front_weight / jnp.maximum(front_weight * flow / conductance, 1)


def _surface(
    shield: Shield, heating: Heating, last: Response, conducted: Line, outflow: Ablating | None
) -> Surface:
    if heating.surface_temperature is not None:
        return last.surface._replace(temperature=heating.surface_temperature)
    emissivity = shield.outer.surface_emissivity(last.surface.temperature, last.unreacted)
    if outflow is None:
        return last.surface._replace(temperature=wall.inert(shield, heating, emissivity, conducted))
    return wall.ablating(shield, heating, emissivity, conducted, outflow, last.surface.blowing)


def _receded(shield: Shield, last: Response, energy_at_faces: Column, duration: Scalar) -> Response:
    """Remove the ablated char, and advect the outer layer's material through its shrinking grid."""
    outer, unreacted = shield.outer, last.unreacted
    assert unreacted is not None
    lost = last.surface.char_flux * duration / outer.densities(unreacted)[0]
    lost = jnp.minimum(lost, _BURNT_THROUGH * outer.thickness - last.recession)
    recession = last.recession + lost
    swept = lost * (1 - grid.faces(shield)[:-1]).astype(lost.dtype)  # Through each front face.
    leaving = jnp.pad(swept * energy_at_faces, (0, last.energy.size - outer.cells))
    renewed = jnp.minimum(_behind(swept) / widths(shield, recession)[: outer.cells], 1)
    return last._replace(
        energy=last.energy + _behind(leaving) - leaving,
        unreacted=unreacted + renewed * (jax.vmap(_behind)(unreacted) - unreacted),
        recession=recession,
    )


def _eliminated(
    faces: _Faces, capacity_rate: Column, surplus_rate: Column
) -> tuple[Column, Column]:
    """Each cell's temperature change, as a constant plus a factor times the change in front of it.

    This is the elimination pass of the Thomas algorithm, run from the back, which leaves the
    surface temperature as the only unknown. A library's tridiagonal solver would need the surface
    temperature first, and on a CPU it makes a separate call for each flight.
    """
    back = _Faces(*map(_behind, faces))
    diagonal = capacity_rate + faces.by_back + back.by_front
    rows = diagonal, faces.by_front, back.by_back, surplus_rate + faces.flux - back.flux

    def eliminate(
        behind: tuple[Scalar, Scalar], row: tuple[Scalar, ...]
    ) -> tuple[tuple[Scalar, Scalar], ...]:
        (constant, factor), (own, of_front, of_back, source) = behind, row
        pivot = own - of_back * factor
        found = (source + of_back * constant) / pivot, of_front / pivot
        return found, found

    zero = jnp.zeros_like(diagonal[0])
    return jax.lax.scan(eliminate, (zero, zero), rows, reverse=True)[1]  # pyright: ignore


def _substituted(constant: Column, factor: Column, at_wall: Scalar) -> Column:
    """Each cell's temperature change, by substitution from the change `at_wall`."""

    def substitute(in_front: Scalar, row: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        own_constant, own_factor = row
        change = own_constant + own_factor * in_front
        return change, change

    return jax.lax.scan(substitute, at_wall, (constant, factor))[1]


def _sums_behind(values: Column) -> Column:
    """Each value plus all those after it. On a CPU, `cumsum` takes time quadratic in the length."""
    return jax.lax.scan(lambda x, y: (x + y, x + y), 0 * values[0], values, reverse=True)[1]


def _shifted(values: Column, at_wall: Array | float) -> Column:
    """The value in front of each cell."""
    return jnp.concatenate([jnp.full(1, at_wall, values.dtype), values[:-1]])


def _behind(values: Column) -> Column:
    """The value behind each cell; zero behind the last."""
    return jnp.pad(values[1:], (0, 1))
