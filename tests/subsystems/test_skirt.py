import descent
import numpy as np
import pytest

import jaxentry as je
from jaxentry.scenario.building import build


class ShedAt(je.AbstractGuidance):
    time: float

    def step(self, memory, onboard, navigation):
        return je.Command(0.0, jettison=self.time - navigation.time), None


SKIRTED = build(
    descent.WORLD
    | {
        "vehicle": {"mass": "1000 kg", "area": "20 m^2", "cd": 1.0, "jettison_ratio": 5},
        "entry": descent.entry("60 km", "3000 m/s", "-10 deg"),
        "stop": {"time": "60 s"},
        "simulation": {"max_time": "70 s"},
    }
)


@pytest.mark.parametrize("time", [20.3, 22.0, 23.0])
def test_the_skirt_goes_at_the_instant_commanded(time):
    state = 60e3, 3000 * np.cos(np.radians(10)), -3000 * np.sin(np.radians(10))
    before = descent.descend(state, (0, time), lambda _: 20 / 1000)
    after = descent.descend(before.y[:, -1], (time, 60), lambda _: 4 / 1000)
    end = je.fly(je.replace(SKIRTED, {"guidance": ShedAt(time)})).summary
    assert end.speed == pytest.approx(np.hypot(*after.y[1:, -1]), abs=1e-3)
    loads = descent.peak_load(before, lambda _: 0.02), descent.peak_load(after, lambda _: 0.004)
    assert end.peak_load == pytest.approx(max(loads), rel=1e-4)
