"""An aerocapture law with two phases and one reversal, none of which it declares as a switch."""

import jax.numpy as jnp

import jaxentry as je

BOUNDS = {
    "guidance.exit_speed": (3800, 5400),
    "guidance.loss_time": (10, 150),
    "guidance.gain": (0, 0.03),
    "guidance.first_lift": (-1, 1),
    "guidance.reversal_speed": (3600, 5600),
}


class Capture(je.AbstractGuidance):
    exit_speed: float = je.key("m/s", "5000 m/s")
    loss_time: float = je.key("s", "60 s")
    gain: float = je.key("s/m", "0.005 s/m")
    first_lift: float = 0.3
    reversal_speed: float = je.key("m/s", "4500 m/s")

    def step(self, memory, onboard, navigation):
        speed, (_, drag) = navigation.speed, navigation.lift_and_drag()
        # The speed at exit, if the present drag went on for `loss_time`, above the one wanted.
        excess = speed - drag * self.loss_time - 3450
        lift_up = jnp.where(speed > self.exit_speed, self.first_lift, -self.gain * excess)
        side = jnp.where(speed > self.reversal_speed, 1.0, -1.0)
        return je.Command(side * jnp.arccos(jnp.clip(lift_up, -0.96, 0.96))), memory


je.register_law("capture", Capture)
