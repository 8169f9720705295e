"""The guided HL-20 entry as compiled scalar code, one flight at a time, as the paper ran it.

It does the work that jaxentry's Brent law does: the same steps, tolerances and even tables, and
the same sin γ state in the predictor. Only the dispersed inputs and the tables come from jaxentry,
so it is also an independent check of the flight loop and the law.
"""

import math
from collections import namedtuple

import jax
import numba
import numpy as np

import jaxentry as je
from jaxentry.guidance.parts.predictors.glide import ALTITUDE_SPACING, MACH_SPACING
from jaxentry.sim.interface import Onboard

compiled = numba.njit(error_model="numpy", fastmath=True, nogil=True)
inlined = numba.njit(error_model="numpy", fastmath=True, inline="always")

G0 = 9.80665
Result = namedtuple("Result", "miss peak_load peak_heat_rate heat_load time evaluations")
World = namedtuple(
    "World",
    "radius e2 mu j2 spin log_density sound perturbation mach alpha cl cd trim area_per_mass "
    "heating bank_rate rcs surfaces blend_start blend_end",
)
Model = namedtuple(
    "Model", "mu log_density mach_per_speed area_per_mass heating end_speed heat_cap load_cap step"
)
Gains = namedtuple(
    "Gains",
    "tolerance filter estimator bound pull_out gate low_gate gate_drag delay delay_slope high_ld "
    "alignment_speed alignment_bank loft_pressure loft_bank corridor_speed corridor_width "
    "first_share look_ahead period step control",
)


def prepare(scenario, samples, seed=0):
    """The arguments of `fly` for each sample."""
    law, believed, simulation = scenario.guidance, scenario.onboard, scenario.simulation
    onboard = Onboard(
        believed.planet, believed.atmosphere, believed.vehicle, scenario.target, scenario.stop,
        scenario.limits, simulation.guidance_period,
    )  # fmt: skip

    @jax.jit
    def inputs(index):
        s = je.sample(scenario, index, seed)
        planet, air, vehicle, limits = s.planet, s.atmosphere, s.vehicle, s.vehicle.bank_limits
        world = World(
            planet.radius, planet.eccentricity_squared, planet.mu, planet.j2, planet.rotation_rate,
            air.log_density, air.speed_of_sound, air.perturbation, vehicle.aero.mach,
            vehicle.aero.alpha, vehicle.aero.cl * vehicle.cl_scale,
            vehicle.aero.cd * vehicle.cd_scale, vehicle.trim().angle, vehicle.area / vehicle.mass,
            vehicle.heating.coefficient / vehicle.heating.nose_radius**0.5, limits.rate,
            limits.rcs_acceleration, limits.surface_acceleration, limits.blend_start,
            limits.blend_end,
        )  # fmt: skip
        return world, jax.numpy.array([*jax.tree.leaves(s.entry.cartesian(planet)), 0.0])

    glide, target = jax.jit(lambda: (law.prepare(onboard).glide, onboard.aim_point()))()
    model = Model(
        glide.planet.mu, glide.log_density, 1 / glide.speed_of_sound, glide.area_per_mass,
        glide.heating.coefficient / glide.heating.nose_radius**0.5, glide.end_speed,
        scenario.limits.heat_rate * (1 - law.limiter.heat_margin),
        scenario.limits.load * (1 - law.limiter.load_margin), law.predictor.step,
    )  # fmt: skip
    phases, lateral = law.phases, law.lateral
    gains = Gains(
        law.corrector.tolerance, law.filter_gain, law.estimator.gain, law.estimator.bound,
        phases.pull_out_angle, phases.gate_speed, phases.low_drag_gate_speed, phases.gate_drag,
        phases.delay, phases.delay_slope, phases.high_lift_to_drag, phases.alignment_speed,
        lateral.alignment_bank, law.loft_pressure, law.loft_bank, lateral.speed, lateral.width,
        lateral.first_share, law.limiter.look_ahead, simulation.guidance_period, simulation.step,
        simulation.control_period,
    )  # fmt: skip
    curves = np.array([glide.lift, glide.drag])
    shared = (_plain(model), _plain(gains), curves, np.array(jax.tree.leaves(target)))
    return [(*_plain(inputs(index)), *shared) for index in range(samples)]


def _plain(tree):
    return jax.tree.map(lambda x: np.array(x) if np.ndim(x) else float(x), tree)


@inlined
def even(table, position):
    node = min(max(int(position), 0), table.size - 2)
    return table[node] + (position - node) * (table[node + 1] - table[node])


@inlined
def cell(grid, x):
    node = min(max(np.searchsorted(grid, x) - 1, 0), grid.size - 2)
    return node, min(max((x - grid[node]) / (grid[node + 1] - grid[node]), 0.0), 1.0)


@inlined
def bilinear(table, i, u, j, w):
    low = table[i, j] + w * (table[i, j + 1] - table[i, j])
    return low + u * (table[i + 1, j] + w * (table[i + 1, j + 1] - table[i + 1, j]) - low)


@inlined
def dot(a, b):
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a, b):
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def unit(a):
    scale = 1 / math.sqrt(dot(a, a))
    return a[0] * scale, a[1] * scale, a[2] * scale


@compiled
def geodetic(world, y):
    """Latitude and altitude, by Bowring's method."""
    p, ratio = math.hypot(y[0], y[1]), math.sqrt(1 - world.e2)
    scale = 1 / math.hypot(y[2], ratio * p)
    rise = y[2] + world.e2 / ratio * world.radius * (y[2] * scale) ** 3
    run = p - world.e2 * world.radius * (ratio * p * scale) ** 3
    sin, cos = rise / math.hypot(rise, run), run / math.hypot(rise, run)
    return sin, cos, p * cos + y[2] * sin - world.radius * math.sqrt(1 - world.e2 * sin * sin)


@compiled
def truth_rates(world, y, bank, out):
    """Fills `out`; returns the lift and drag accelerations and the dynamic pressure."""
    altitude, speed = geodetic(world, y)[2], math.sqrt(dot(y[3:], y[3:]))
    density = math.exp(
        even(world.log_density, altitude / 100) + even(world.perturbation, altitude / 1000)
    )
    i, u = cell(world.mach, speed / even(world.sound, altitude / 100))
    j, w = cell(world.alpha, world.trim[i] + u * (world.trim[i + 1] - world.trim[i]))
    pressure = 0.5 * density * speed**2
    lift = pressure * world.area_per_mass * bilinear(world.cl, i, u, j, w)
    drag = pressure * world.area_per_mass * bilinear(world.cd, i, u, j, w)
    forward = unit(y[3:])
    right = unit(cross(forward, y))
    up = cross(right, forward)
    r2 = dot(y, y)
    central, oblate = -world.mu / r2**1.5, 1.5 * world.j2 * world.radius**2 / r2
    sin, cos = math.sin(bank), math.cos(bank)
    for k in range(3):
        out[k] = y[3 + k]
        out[3 + k] = lift * (cos * up[k] + sin * right[k]) - drag * forward[k]
        out[3 + k] += central * y[k] * (1 + oblate * ((3 if k == 2 else 1) - 5 * y[2] ** 2 / r2))
    out[3] += world.spin * (world.spin * y[0] + 2 * y[4])
    out[4] += world.spin * (world.spin * y[1] - 2 * y[3])
    out[6] = world.heating * math.sqrt(density) * speed**3
    return lift, drag, pressure


@inlined
def glide_forces(model, cl, cd, altitude, speed):
    density = math.exp(even(model.log_density, altitude * (1 / ALTITUDE_SPACING)))
    mach = speed * even(model.mach_per_speed, altitude * (1 / ALTITUDE_SPACING))
    scale, place = 0.5 * model.area_per_mass * density * speed * speed, mach * (1 / MACH_SPACING)
    return scale * even(cl, place), scale * even(cd, place), density


@inlined
def planar_rates(model, cl, cd, surface, coriolis, up, altitude, speed, sin):
    lift, drag, _ = glide_forces(model, cl, cd, altitude, speed)
    inverse, cos = 1 / (surface + altitude), math.sqrt(max(1 - sin * sin, 0.0))
    gravity = model.mu * inverse * inverse
    turn = (lift * up - gravity * cos) / speed + coriolis + speed * inverse * cos
    return speed * sin, -drag - gravity * sin, cos * turn, speed * cos * inverse


@compiled
def residual(model, cl, cd, start, bank, look_ahead):
    """The overshoot; or, given a look-ahead, the headroom under the limits."""
    h, v, s, surface, coriolis, to_go = start
    up, dt, angle, peak = math.cos(bank), model.step, 0.0, 0.0
    for _ in range(int((look_ahead if look_ahead else 4000.0) / dt)):
        a = planar_rates(model, cl, cd, surface, coriolis, up, h, v, s)
        half = dt / 2
        b = planar_rates(
            model, cl, cd, surface, coriolis, up, h + half * a[0], v + half * a[1], s + half * a[2]
        )
        c = planar_rates(
            model, cl, cd, surface, coriolis, up, h + half * b[0], v + half * b[1], s + half * b[2]
        )
        d = planar_rates(
            model, cl, cd, surface, coriolis, up, h + dt * c[0], v + dt * c[1], s + dt * c[2]
        )
        slowing = dt / 6 * (a[1] + 2 * (b[1] + c[1]) + d[1])
        h += dt / 6 * (a[0] + 2 * (b[0] + c[0]) + d[0])
        s += dt / 6 * (a[2] + 2 * (b[2] + c[2]) + d[2])
        share = (model.end_speed - v) / slowing if v + slowing < model.end_speed else 1.0
        angle += share * dt / 6 * (a[3] + 2 * (b[3] + c[3]) + d[3])
        v += slowing
        if look_ahead:
            lift, drag, density = glide_forces(model, cl, cd, h, v)
            heat = model.heating * math.sqrt(density) * v**3 / model.heat_cap
            peak = max(peak, heat, math.sqrt(lift * lift + drag * drag) / G0 / model.load_cap)
        if v <= model.end_speed or h <= 0:
            break
    return 1 - peak if look_ahead else angle - to_go


@compiled
def brent(model, cl, cd, start, look_ahead, lower, upper, tolerance):
    """The root and the count of evaluations."""
    a, fa = upper, residual(model, cl, cd, start, upper, look_ahead)
    if fa >= 0:
        return upper, 1
    b, fb = lower, residual(model, cl, cd, start, lower, look_ahead)
    if fb <= 0:
        return lower, 2
    c, fc, step, earlier = a, fa, b - a, b - a
    for count in range(2, 60):
        if (fb > 0) == (fc > 0):
            c, fc, step, earlier = a, fa, b - a, b - a
        if abs(fc) < abs(fb):
            a, fa, b, fb, c, fc = b, fb, c, fc, b, fb
        half, least = (c - b) / 2, tolerance / 2
        if fb == 0 or abs(half) < least:
            return b, count
        near = (a - b) / (fa - fb)
        trial = -fb * (near if a == c else (fc * near - fa * (c - b) / (fc - fb)) / (fc - fa))
        bound = min(abs(earlier), 3 * abs(half) - least)
        if abs(earlier) > least and abs(fb) < abs(fa) and 2 * abs(trial) < bound:
            earlier, step = step, trial
        else:
            earlier = step = half
        a, fa = b, fb
        b += step if abs(step) > least else math.copysign(least, half)
        fb = residual(model, cl, cd, start, b, look_ahead)
    return b, 60


@compiled
def estimate(curve, factor, sensed, place, gains, table):
    """Updates a correction factor, and fills `table` with the corrected curve."""
    excess = sensed - even(curve[0], place)
    raw = excess / even(curve[1 if excess > 0 else 2], place)
    factor += gains.estimator * (min(max(raw, -gains.bound), gains.bound) - factor)
    for i in range(table.size):
        table[i] = curve[0, i] + factor * curve[1 if factor > 0 else 2, i]
    return factor


@compiled
def roll(world, gains, goal, bank, rate, pressure):
    """Flight control through one step."""
    share = (pressure - world.blend_start) / (world.blend_end - world.blend_start)
    most = world.rcs + min(max(share, 0.0), 1.0) * (world.surfaces - world.rcs)
    dt = gains.control
    for _ in range(round(gains.step / dt)):
        reach = 2 * most * (goal - bank - rate * dt / 2)
        wanted = reach / (most * dt + math.sqrt((most * dt) ** 2 + abs(reach)))
        wanted = min(max(wanted, -world.bank_rate), world.bank_rate)
        acceleration = min(max((wanted - rate) / dt, -most), most)
        bank += (rate + acceleration * dt / 2) * dt
        rate += acceleration * dt
    return bank, rate


@compiled
def fly(world, entry, model, gains, curves, target):
    y, k, trial = entry.copy(), np.empty((4, 7)), np.empty(7)
    cl, cd = np.empty(curves.shape[2]), np.empty(curves.shape[2])
    time = bank = rate = magnitude = lift_factor = drag_factor = past_gate = side = 0.0
    peak_load = peak_heat = 0.0
    phase, evaluations, has_reversed = 0, 0, False
    origin, pole, aim = unit(y), unit(y), unit(target)
    while time < 4000:
        lift, drag, pressure = truth_rates(world, y, bank, k[0])
        sin_lat, cos_lat, altitude = geodetic(world, y)
        here, ahead, speed = unit(y), unit(y[3:]), math.sqrt(dot(y[3:], y[3:]))
        axis = math.hypot(y[0], y[1])
        sin_gamma = dot(ahead, (cos_lat * y[0] / axis, cos_lat * y[1] / axis, sin_lat))
        east = (ahead[1] * y[0] - ahead[0] * y[1]) / axis / math.sqrt(1 - sin_gamma**2)

        density = math.exp(even(model.log_density, altitude / ALTITUDE_SPACING))
        place = speed * even(model.mach_per_speed, altitude / ALTITUDE_SPACING) / MACH_SPACING
        scale = 0.5 * density * speed**2 * model.area_per_mass
        lift_factor = estimate(curves[0], lift_factor, lift / scale, place, gains, cl)
        drag_factor = estimate(curves[1], drag_factor, drag / scale, place, gains, cd)

        excess = max(lift / drag - gains.high_ld, 0.0)
        if phase == 0 and math.asin(sin_gamma) > gains.pull_out:
            phase = 1
        gate = gains.gate if drag / scale > gains.gate_drag else gains.low_gate
        if phase == 1 and (speed < gate or past_gate > 0):
            phase += past_gate >= gains.delay + gains.delay_slope * excess
            past_gate += gains.period
        if speed < gains.alignment_speed:
            phase = 3

        along = cross(origin, pole)
        to_go = math.atan2(dot(aim, along), dot(aim, origin))
        to_go -= math.atan2(dot(here, along), dot(here, origin))
        surface, coriolis = math.sqrt(dot(y, y)) - altitude, 2 * world.spin * cos_lat * east
        start, wanted = (altitude, speed, sin_gamma, surface, coriolis, to_go), 0.0
        if phase >= 1:
            wanted = math.pi
            if phase >= 2:
                lower = gains.loft_bank if 0.5 * density * speed**2 < gains.loft_pressure else 0.0
                upper = gains.alignment_bank if phase == 3 else math.pi - lower
                wanted, count = brent(model, cl, cd, start, 0.0, lower, upper, gains.tolerance)
                evaluations += count
            wanted, count = brent(
                model, cl, cd, start, gains.look_ahead, 0.0, wanted, gains.tolerance
            )
            evaluations += count
        magnitude += gains.filter * (wanted - magnitude)

        right = unit(cross(aim, here))
        error = math.atan2(dot(ahead, right), dot(ahead, cross(here, right)))
        width = np.interp(speed, gains.corridor_speed, gains.corridor_width)
        if time == 0:
            side = -math.copysign(1.0, error)
        if side * error > width * (gains.first_share if excess and not has_reversed else 1.0):
            side, has_reversed = -side, True
        if phase < 2:
            origin, pole = here, right
        coasting = bank + rate * abs(rate) / (2 * world.surfaces)
        goal = side * magnitude + math.tau * round((coasting - side * magnitude) / math.tau)

        for _ in range(round(gains.period / gains.step)):
            dt = gains.step
            lift, drag, pressure = truth_rates(world, y, bank, k[0])
            peak_load = max(peak_load, math.hypot(lift, drag) / G0)
            peak_heat = max(peak_heat, k[0, 6])
            end_bank, end_rate = roll(world, gains, goal, bank, rate, pressure)
            middle = (bank + end_bank) / 2 + dt * (rate - end_rate) / 8
            for stage in range(1, 4):
                for i in range(7):
                    trial[i] = y[i] + (dt if stage == 3 else dt / 2) * k[stage - 1, i]
                truth_rates(world, trial, end_bank if stage == 3 else middle, k[stage])
            for i in range(7):
                trial[i] = y[i] + dt / 6 * (k[0, i] + 2 * (k[1, i] + k[2, i]) + k[3, i])
            before, after = math.sqrt(dot(y[3:], y[3:])), math.sqrt(dot(trial[3:], trial[3:]))
            if after <= model.end_speed:
                share = (before - model.end_speed) / (before - after)
                y += share * (trial - y)
                sin_lat, cos_lat, altitude = geodetic(world, y)
                inward = altitude * cos_lat / math.hypot(y[0], y[1])
                ground = y[:3] - np.array([inward * y[0], inward * y[1], altitude * sin_lat])
                miss = math.sqrt(dot(ground - target, ground - target))
                return Result(miss, peak_load, peak_heat, y[6], time + share * dt, evaluations)
            y[:], bank, rate, time = trial, end_bank, end_rate, time + dt
    return Result(math.nan, peak_load, peak_heat, y[6], time, evaluations)
