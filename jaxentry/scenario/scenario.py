"""A flight's setup, together with what studies and files need to know of it."""

import copy
from collections.abc import Iterable
from typing import Any, Self

import equinox as eqx
from jaxtyping import Array

from jaxentry.arrival.deorbit import Burn, Deorbit, burn_and_entry
from jaxentry.arrival.entry_source import SOURCE_INPUTS, AbstractEntrySource
from jaxentry.formatting.text import ShownAsTable, Table
from jaxentry.numerics.distributions import AbstractDistribution, Correlation, Offset
from jaxentry.numerics.named import Named
from jaxentry.scenario.design_settings import AlphaRules, Optimization
from jaxentry.scenario.overview import Origin, overview
from jaxentry.sim.setup import NominalModels, Setup
from jaxentry.sim.subsystem import AbstractSubsystem
from jaxentry.subsystems.attitude.body import RigidBody
from jaxentry.subsystems.attitude.system import RigidBodySystem
from jaxentry.subsystems.attitude.thrusters import Thrusters
from jaxentry.subsystems.engine.interface import AbstractLanding
from jaxentry.subsystems.engine.model import Engine
from jaxentry.subsystems.engine.outputs import IGNITION
from jaxentry.subsystems.engine.system import EngineSystem, OnboardModels
from jaxentry.subsystems.navigation.sensors import Sensors
from jaxentry.subsystems.navigation.system import NavigationSystem
from jaxentry.subsystems.parachutes.canopy import Parachute, opening
from jaxentry.subsystems.parachutes.system import ParachuteSystem
from jaxentry.subsystems.separations.system import Separation, SeparationSystem, separation
from jaxentry.subsystems.shield.layer import Shield
from jaxentry.subsystems.shield.system import ShieldSystem
from jaxentry.subsystems.skirt import DragSkirt

# Among the values that vary between flights, this prefix marks a new nominal value. Guidance knows
# of that, and not of a value that is drawn.
NOMINAL = "nominal."


class Derivation(eqx.Module):
    """What the user said, where the numbers alone do not show it. Each is a mapping by key.

    - `defaults`: for a number that can follow others, the value last derived for it. This is
      infinite if the user gave the number.
    - `offsets`: each constant error in the truth, and `unshifted`, the value without it.
    """

    defaults: dict[str, Array]
    offsets: dict[str, Offset]
    unshifted: dict[str, Array]


class Models(NominalModels):
    """The onboard models, with the nominal copies of the vehicle's subsystems."""

    parachutes: Named[Parachute] | None = None
    engine: Engine | None = None
    separations: Named[Separation] | None = None  # Only a landing law reads these.


class Scenario(ShownAsTable, Setup):
    """A flight to be flown; get one from `load`, and change it with `replace`.

    Every physical number and gain is an array in SI units and radians, at the same attribute path
    as its key in a scenario file. A scenario is a JAX pytree with these arrays as its leaves, so it
    can be passed through `jit`, `vmap` and `grad`.

    `planet`, `atmosphere` and `vehicle` are the truth: the models that the flight really obeys.
    Guidance sees only their nominal copies under `onboard`, so it is not told of a change that is
    made to the truth alone.
    """

    onboard: Models  # pyright: ignore[reportIncompatibleVariableOverride]
    dispersions: dict[str, AbstractDistribution]
    correlation: Correlation | None
    aoa: AlphaRules
    optimize: Optimization
    origin: Origin = eqx.field(static=True)
    parachutes: Named[Parachute] | None = eqx.field(default=None, kw_only=True)
    separations: Named[Separation] | None = eqx.field(default=None, kw_only=True)
    deorbit: Deorbit | None = eqx.field(default=None, kw_only=True)
    entry_state: AbstractEntrySource | None = eqx.field(default=None, kw_only=True)
    shield: Shield | None = eqx.field(default=None, kw_only=True)
    engine: Engine | None = eqx.field(default=None, kw_only=True)
    landing: AbstractLanding | None = eqx.field(default=None, kw_only=True)
    attitude: RigidBody | None = eqx.field(default=None, kw_only=True)
    thrusters: Thrusters | None = eqx.field(default=None, kw_only=True)
    derivation: Derivation | None = eqx.field(default=None, kw_only=True, repr=False)

    @property
    def burn(self) -> Burn | None:
        """The deorbit burn's `delta_v` (m/s), `latitude`, `longitude` and `time_before_entry` (s).

        It is None without `[deorbit]`.
        """
        return self.deorbit and burn_and_entry(self.deorbit)[0]

    def subsystems(self) -> tuple[AbstractSubsystem, ...]:
        """The subsystems of this flight, in the order in which they act on the vehicle."""
        rigid = skirt = separations = parachutes = navigation = shield = None
        if isinstance(self.navigation, Sensors):
            period = self.simulation.guidance_period
            navigation = NavigationSystem(self.navigation, self.onboard.atmosphere, period)
        if self.vehicle.jettison_ratio is not None:
            skirt = DragSkirt(self.vehicle.jettison_ratio)
        if self.parachutes is not None:
            released_by = None if self.engine is None else IGNITION
            parachutes = ParachuteSystem(self.parachutes, self.onboard.parachutes, released_by)
        if self.separations is not None:
            delay_from = None if parachutes is None else parachutes.first_opening
            separations = SeparationSystem(self.separations, self.vehicle.cd_scale, delay_from)
        if self.shield is not None:
            periods = self.simulation.guidance_period, self.simulation.step
            shield = ShieldSystem(self.shield, self.vehicle.heating, *periods)
        engine = self._engine_system(parachutes and parachutes.last_opening)
        if self.attitude is not None:
            ended_by = (
                *filter(None, [parachutes and parachutes.first_opening, engine and IGNITION]),
            )
            rigid = RigidBodySystem(
                self.attitude, self.thrusters, self.vehicle, self.entry, ended_by
            )
        parts = rigid, separations, skirt, parachutes, engine, navigation, shield
        return tuple(part for part in parts if part is not None)

    def laws(self) -> tuple[Any, ...]:
        """The entry guidance law, and the landing law if there is one."""
        return (self.guidance,) if self.landing is None else (self.guidance, self.landing)

    def _engine_system(self, delay_from: str | None) -> EngineSystem | None:
        onboard = self.onboard
        if self.engine is None or self.landing is None or onboard.engine is None:
            return None
        drops = {opening(name): x.mass_drop for name, x in onboard.parachutes or ()}
        drops |= {separation(name): x.mass for name, x in onboard.separations or ()}
        return EngineSystem(
            engine=self.engine,
            law=self.landing,
            onboard_models=OnboardModels(
                onboard.planet, onboard.engine, onboard.vehicle.mass, Named(drops)
            ),
            target=self.target,
            stop=self.stop,
            cd_scale=self.vehicle.cd_scale,
            delay_from=delay_from,
        )

    def for_flight(self, varying: Iterable[str] = ()) -> Self:
        """A copy without the tables that only studies read.

        It keeps what is needed to give the `varying` keys new values.
        """
        # This runs for every flight, so avoid the constructor, which would check each leaf again.
        flown = copy.copy(self)
        vars(flown).update(
            dispersions={}, correlation=None, aoa=None, optimize=None, origin=Origin()
        )
        paths = [key.removeprefix(NOMINAL) for key in varying]
        if not paths:
            vars(flown).update(derivation=None)
        paths += flown.derivation.offsets if flown.derivation else ()
        if not any(path.startswith(SOURCE_INPUTS) for path in paths):
            vars(flown).update(deorbit=None, entry_state=None)
        return flown

    def _table(self, units: str = "si") -> Table | None:
        return overview(self, self.deorbit, self.origin, len(self.dispersions), units)
