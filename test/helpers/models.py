"""One model of each kind, with outputs to run it on."""

from functools import cache

import numpy as np

from ddinv_ros.demo.plants import PAPER_EXAMPLES
from test.helpers.machines import Arm
from test.helpers.oracles import experiment
from test.helpers.scenarios import quiet_fit

DESIGNS = ('recursive', 'finite', 'robust', 'friction')


@cache
def design(name):
    rng = np.random.default_rng(0)
    if name == 'friction':
        arm = Arm(rng, 2)
        u, y = arm.move(rng, 4000, swings=12)
        sensors = np.column_stack([y[:, :2], rng.normal(size=len(y))])  # So that it is no arm.
        model = quiet_fit(u, sensors, past=12, lookahead=5)
        assert model.terms.differenced.any()
        return model, sensors
    plant = PAPER_EXAMPLES[{'recursive': 'stable', 'finite': 'none'}.get(name, 'unstable')]
    u, y = experiment(plant, rng, 3000, noise=0.05 * (name == 'robust'))
    return quiet_fit(u, y, 'exact' if name == 'diverging' else 'auto', rate=100), y
