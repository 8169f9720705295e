"""A predictor-corrector made of jaxentry's parts. Use it with `--plugin ranging.py`."""

import jaxentry as je
from jaxentry import parts


class Ranging(parts.AbstractPredictorCorrector):
    """Holds `first_bank` until the load builds, then the constant bank that reaches the target."""

    first_bank: float = je.key("rad", "60 deg", least=0, most=90)
    start_load: float = je.key("g", "0.1 g", least=0)

    def init(self, onboard, navigation):
        lateral = self.lateral.init(parts.assess(onboard, navigation, self.glide))
        return self.glide.factors, lateral, self.first_bank

    def step(self, memory, onboard, navigation):
        factors, lateral, bank = memory
        _, factors = self.estimator.update(self.glide, factors, navigation)
        now = parts.assess(onboard, navigation, self.glide, factors)
        started = navigation.acceleration.norm() > 9.81 * self.start_load
        replan = self.predictor.due(now) & ~self.lateral.holding(lateral, now)
        error = self.lateral.range_error(lateral, now, self.predictor, bank)
        search = parts.Search(*self.lateral.bank_bounds(False), bank, started & replan)
        bank = parts.find_root(self.corrector, error, search).value
        cues = parts.Cues(bank, bank, started, replan)
        steering, lateral = self.lateral.steer(lateral, now, cues, self.corrector)
        return je.Command(steering.bank), (factors, lateral, bank)


je.register_law("ranging", Ranging)
