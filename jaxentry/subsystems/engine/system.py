"""A descent engine in flight, under its landing law. SI and radians."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxentry.environment.planet import Horizon, Planet
from jaxentry.flight.pilot import memory_arrays, memory_like
from jaxentry.numerics import loops, safe
from jaxentry.numerics.named import Named
from jaxentry.numerics.types import Count, Flag, Scalar
from jaxentry.numerics.vector import Vector
from jaxentry.sim.events import Event
from jaxentry.sim.mission import Stop, Target
from jaxentry.sim.state import Body, Conditions
from jaxentry.sim.status import Ending
from jaxentry.sim.subsystem import AbstractActuator, Concern, Fix, Outputs, View
from jaxentry.sim.triggers import NEVER, Trigger
from jaxentry.subsystems.engine import outputs
from jaxentry.subsystems.engine.burn import Burn
from jaxentry.subsystems.engine.concerns import (
    CRASHED,
    NO_PROPELLANT,
    UNLIT,
    crash_speed,
    landing_concerns,
)
from jaxentry.subsystems.engine.interface import AbstractLanding, Lander, Thrust
from jaxentry.subsystems.engine.model import Engine
from jaxentry.subsystems.engine.outputs import BURNOUT, IGNITION
from jaxentry.subsystems.engine.site import Frame, site_altitude, to_fixed, to_local
from jaxentry.subsystems.parachutes.concerns import UNOPENED

# s. A command that is due within this time, plus the rounding error of the clock, is given at once.
_SAME_TIME = 1e-10


class OnboardModels(eqx.Module):
    """The nominal models that a landing law uses, which may differ from the true ones.

    `mass` is the vehicle's mass at entry. `drops` is the mass shed at each event, by event name.
    """

    planet: Planet
    engine: Engine
    mass: Scalar
    drops: Named[Scalar]


class Memory(NamedTuple):
    burn: Burn
    due: Scalar  # When the law next runs; `NEVER` until it has run once.
    frame: Frame
    law: PyTree  # The landing law's own memory.
    believed_used: Scalar  # kg of propellant that the nominal engine would use by `burn.start`
    shortfall: Scalar  # m
    ignition_mass: Scalar
    mass: Scalar  # The latest true mass, for the output `final_mass`.


class EngineSystem(AbstractActuator):
    """The true `engine`, commanded by a landing `law`.

    The law's periods count from ignition, and an integration substep ends at each command. The
    flight therefore varies smoothly with the ignition time.

    The `delay` of the ignition trigger counts from the event named `delay_from`, or from entry if
    that is None. `cd_scale` is the vehicle's, and also multiplies any new drag coefficient.
    """

    engine: Engine
    law: AbstractLanding
    onboard_models: OnboardModels
    target: Target | None
    stop: Stop
    cd_scale: Scalar
    delay_from: str | None = eqx.field(static=True)

    def init(self, zero: Scalar) -> tuple[None, Memory]:
        nowhere, local = Vector(zero, zero, zero), jnp.zeros(3, zero.dtype)
        blank = Lander(
            **dict.fromkeys(("position", "velocity", "gravity", "disturbance", "axis"), local),
            **dict.fromkeys(("time", "mass", "propellant", "period"), zero),
            engine=self.onboard_models.engine,
            has_target=self.target is not None,
        )
        shapes = jax.eval_shape(self._first_memory, blank)
        return None, Memory(
            burn=Burn(start=zero, throttle=zero, first=nowhere, last=nowhere, used=zero),
            due=zero + NEVER,
            frame=Frame(nowhere, nowhere, nowhere),
            law=jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes),
            believed_used=zero,
            shortfall=zero,
            ignition_mass=zero,
            mass=zero,
        )

    def events(self, memory: Memory) -> Sequence[Event]:
        return [
            Event(IGNITION, self.engine.ignite, delay_from=self.delay_from),
            Event(BURNOUT, Trigger(time=memory.burn.burnout_time(self.engine)), after=IGNITION),
        ]

    def modify(self, view: View, body: Body) -> Body:
        engine, burn, lit = self.engine, view.memory.burn, view.events[IGNITION].happened
        axis = burn.last if engine.max_turn_rate is None else burn.axis(view.time, self.law.period)
        lander = body._replace(
            mass=body.mass - engine.mass_drop - self._used(view),
            area=body.area if engine.area is None else engine.area,
            cl=0 * body.cl,
            cd=body.cd if engine.cd is None else engine.cd * self.cd_scale,
            drag_area=None if body.drag_area is None else 0 * body.drag_area,
        )
        thrust = axis * (self._throttle(view) * engine.net_thrust)
        return safe.select(lit, lander, body)._replace(thrust=thrust)

    def update(self, view: View, conditions: Conditions) -> Memory:
        return view.memory._replace(mass=conditions.body.mass)

    def control(self, view: View, conditions: Conditions, navigate: Callable[[], Fix]) -> Memory:
        memory, time = view.memory, jax.lax.stop_gradient(view.time)
        soon = time + _SAME_TIME + 2 * jnp.finfo(time.dtype).eps * time
        due = self._burning(view) & ((memory.due >= NEVER) | (memory.due <= soon))

        def commanded() -> Memory:
            return safe.select(due, self._commanded(view, conditions, navigate()), memory)

        return loops.if_any(due, commanded, memory)

    def max_step(self, view: View, conditions: Conditions) -> Scalar:
        return jnp.where(self._burning(view), view.memory.due - view.time, NEVER)

    def stops_guidance(self, view: View) -> Flag:
        return view.events[IGNITION].happened

    def output_units(self) -> dict[str, str]:
        return outputs.UNITS

    def outputs(self, end: View, target: Target | None) -> dict[str, Scalar]:
        memory, used, lit = end.memory, self._used(end), end.events[IGNITION].happened
        return outputs.of_descent(end, target, site_altitude(self.stop)) | {
            "propellant": used,
            "propellant_left": self.engine.propellant - used,
            "ignition_mass": jnp.where(lit, memory.ignition_mass, jnp.nan),
            "final_mass": memory.mass,
            "divert_shortfall": memory.shortfall,
        }

    def history_units(self) -> dict[str, str]:
        return outputs.HISTORY_UNITS

    def history(self, view: View) -> dict[str, Scalar]:
        axis = view.memory.burn.axis(view.time, self.law.period)
        columns = outputs.of_instant(view, axis, site_altitude(self.stop))
        return columns | {"throttle": self._throttle(view), "propellant": self._used(view)}

    def limits(self) -> dict[str, Scalar]:
        limit = self.engine.max_touchdown_speed
        return {} if limit is None else {"touchdown_speed": limit}

    def status(self, end: View, stop: Stop, status: Count) -> Count:
        landed = outputs.has_landed(end, site_altitude(stop))
        ended = (status == int(Ending.FINISHED)) | (status == int(Ending.HIT_THE_GROUND))
        # A lander whose engine never lit has crashed, whatever became of its parachutes.
        unlit = landed & ~end.events[IGNITION].happened
        unlit &= ended | (status == UNOPENED.code)
        status = jnp.where(unlit, UNLIT.code, status)
        crashed = landed & (end.velocity.norm() > crash_speed(self.engine, self.law))
        status = jnp.where(crashed & ended & ~unlit, CRASHED.code, status)
        dry = end.events[BURNOUT].happened & (ended | (status == int(Ending.TIMED_OUT)))
        return jnp.where(dry, NO_PROPELLANT.code, status)

    def concerns(self, columns: Outputs) -> Sequence[Concern]:
        return list(landing_concerns(self.engine, self.onboard_models.planet, self.stop, columns))

    def _burning(self, view: View) -> Flag:
        return view.events[IGNITION].happened & ~view.events[BURNOUT].happened

    def _throttle(self, view: View) -> Scalar:
        return jnp.where(view.events[BURNOUT].happened, 0, view.memory.burn.throttle)

    def _used(self, view: View) -> Scalar:
        used = view.memory.burn.used_by(view.time, self.engine)
        return jnp.where(view.events[BURNOUT].happened, self.engine.propellant, used)

    def _first_memory(self, lander: Lander) -> PyTree:
        return memory_arrays(self.law.init(lander), lander.time.dtype)

    def _commanded(self, view: View, conditions: Conditions, fix: Fix) -> Memory:
        """Run the landing law once, and return the subsystem's new memory."""
        engine, memory, period = self.engine, view.memory, self.law.period
        planet, burn, is_first = self.onboard_models.planet, memory.burn, memory.due >= NEVER
        first_frame = Frame.at(planet, fix.position, self.target, site_altitude(self.stop))
        frame = safe.select(is_first, first_frame, memory.frame)
        axes = frame.axes(planet, fix.position)
        axis = safe.select(
            is_first, axis_under_parachute(conditions.air_velocity, axes.up), burn.last
        )
        believed_used = burn._replace(used=memory.believed_used).used_by(
            view.time, self.onboard_models.engine
        )
        lander = self._lander(view, fix, (frame, axes), axis, believed_used)

        before = safe.select(is_first, self._first_memory(lander), memory.law)
        returned = self.law.step(before, lander)
        if not isinstance(returned, tuple) or not isinstance(returned[0], Thrust):
            raise TypeError("a landing law's step must return the pair (Thrust(...), memory)")
        throttle, direction, shortfall = (jnp.asarray(x, view.time.dtype) for x in returned[0])
        if throttle.shape != () or direction.shape != (3,):
            raise TypeError("a Thrust needs one throttle, and a direction of three numbers")

        wanted = to_fixed(axes, direction)
        wanted = safe.select(wanted.dot(wanted) <= safe.TINY, axis, wanted.unit())
        last = engine.turned(axis, wanted, period)
        return memory._replace(
            burn=Burn(
                start=view.time,
                throttle=jnp.clip(throttle, engine.throttle[0], engine.throttle[1]),
                first=last if engine.max_turn_rate is None else axis,
                last=last,
                used=burn.used_by(view.time, engine),
            ),
            due=jnp.where(is_first, view.time, memory.due) + period,
            frame=frame,
            law=memory_like(before, returned[1]),
            believed_used=believed_used,
            shortfall=shortfall,
            ignition_mass=jnp.where(is_first, conditions.body.mass, memory.ignition_mass),
        )

    def _lander(
        self, view: View, fix: Fix, frames: tuple[Frame, Horizon], axis: Vector, used: Scalar
    ) -> Lander:
        (frame, axes), planet, engine = (
            frames,
            self.onboard_models.planet,
            self.onboard_models.engine,
        )
        drops = (
            jnp.where(view.events[name].happened, x, 0) for name, x in self.onboard_models.drops
        )
        mass = self.onboard_models.mass - sum(drops) - engine.mass_drop - used
        expected = axis * (view.memory.burn.throttle * engine.net_thrust / mass)
        height = planet.altitude(fix.position) - site_altitude(self.stop)
        ignition = view.events[IGNITION]
        return Lander(
            time=jnp.where(ignition.happened, view.time - ignition.time, 0),
            position=frame.place(axes, fix.position, height),
            velocity=to_local(axes, fix.velocity),
            gravity=to_local(axes, planet.free_fall(fix.position, fix.velocity)),
            disturbance=to_local(axes, fix.acceleration - expected),
            axis=to_local(axes, axis),
            mass=mass,
            propellant=engine.propellant - used,
            engine=engine,
            period=self.law.period,
            has_target=self.target is not None,
        )


def axis_under_parachute(air_velocity: Vector, up: Vector) -> Vector:
    """The thrust axis at ignition: opposite to the air-relative velocity, or upward at rest."""
    return (up * 1e-6 - air_velocity).unit()
