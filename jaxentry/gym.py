"""A Gymnasium environment over `Simulator`. It needs the `gym` extra."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from jaxentry.compiled.program import program
from jaxentry.design.tuning import objective as scoring
from jaxentry.numerics.constants import STANDARD_GRAVITY
from jaxentry.scenario.scenario import Scenario
from jaxentry.sim.interface import Command, Navigation, Onboard
from jaxentry.simulator import Simulator, SimulatorState
from jaxentry.subsystems.status import Status

try:
    import gymnasium
except ImportError:
    raise ImportError("jaxentry.gym needs Gymnasium; install jaxentry's `gym` extra") from None

Numbers = NDArray[np.float32]

# What an observation holds, in order, and the size in SI and radians by which each is divided.
OBSERVED = {
    "altitude": 100e3,
    "speed": 10e3,
    "flight_path_angle": 0.1,
    "lift": STANDARD_GRAVITY,
    "drag": STANDARD_GRAVITY,
    "bank": math.pi,
    "bank_rate": 1.0,
    "range_to_target": 1e6,
    "heading_error": 1.0,
}


class EntryEnv(gymnasium.Env[Numbers, Numbers]):
    """One episode is one dispersed flight, and one step is one guidance cycle.

    The action is the bank, from -1 to 1 for ±180°. The reward is zero until the end, and then minus
    the flight's cost under an `objective` as `tune` takes it. A flight that fails costs
    `failure_cost`, which must be more than any other can. The last step's info holds the flight's
    `summary`. Each reset draws a new sample, unless its options give `sample` and `seed`.
    """

    def __init__(
        self,
        scenario: Scenario,
        objective: scoring.Objective | None = None,
        failure_cost: float = 1e5,
    ) -> None:
        self.simulator = Simulator(scenario)
        self.state: SimulatorState | None = None
        self._scenario = scenario
        self._failure_cost = failure_cost
        self._objective = scoring.usual(scenario) if objective is None else objective
        scoring.check_terms(scenario, self._objective)
        largest = np.finfo(np.float32).max
        self.observation_space = gymnasium.spaces.Box(-largest, largest, (len(OBSERVED),))
        self.action_space = gymnasium.spaces.Box(-1, 1, (1,))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Numbers, dict[str, Any]]:
        super().reset(seed=seed)
        chosen = {"sample": int(self.np_random.integers(2**32)), "seed": 0} | (options or {})
        self.state = self.simulator.reset(**chosen)
        return self._observation(self.state), chosen

    def step(self, action: Numbers) -> tuple[Numbers, float, bool, bool, dict[str, Any]]:
        if self.state is None:
            raise gymnasium.error.ResetNeeded("call reset before step")
        bank = math.pi * float(np.asarray(action).item())
        self.state = self.simulator.step(self.state, Command(bank))
        observation = self._observation(self.state)
        if not self.state.done:
            return observation, 0.0, False, False, {}
        summary = jax.device_get(self.simulator.summary(self.state))
        cost = self._failure_cost
        if summary.status == Status.FINISHED:
            cost = float(scoring.costs(self._scenario, self._objective, summary))
        timed_out = bool(summary.status == Status.TIMED_OUT)
        return observation, -cost, not timed_out, timed_out, {"summary": summary}

    def _observation(self, state: SimulatorState) -> Numbers:
        return np.array(_observed(self.simulator.onboard, state.navigation), np.float32)


@program("the observation")
def _observed(onboard: Onboard, navigation: Navigation) -> Float[Array, " observed"]:
    lift, drag = navigation.lift_and_drag()
    found = vars(navigation) | {"lift": lift, "drag": drag}
    has_target = onboard.target is not None
    found["range_to_target"] = onboard.range_to_target(navigation) if has_target else 0.0
    found["heading_error"] = onboard.heading_error(navigation) if has_target else 0.0
    return jnp.array([found[name] / size for name, size in OBSERVED.items()])
