"""Bags of a simulator, whose clock need not keep pace with the wall's."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from test.helpers.messages import START, message, twist, write_bag

STEP, ONSET, SIMULATED_START = 0.02, 9, 12
CHANNELS = ['-u', '/cmd_vel:linear.x', '-y', '/wheel:velocity[0]']
SPEEDS = {
    'real time': lambda steps, rng: np.ones(len(steps)),
    'fast': lambda steps, rng: np.full(len(steps), 3.0),
    'wanders': lambda steps, rng: 0.6 + 0.2 * np.sin(steps / 100),
    'jerks': lambda steps, rng: rng.choice([0.2, 0.6, 1.2], len(steps)),
    'pauses': lambda steps, rng: np.where(steps % 170 == 169, 0.02, 0.8),
}


class Simulation(NamedTuple):
    """`tick` is the steps between two /clock messages, or 0 if /clock is not recorded."""

    speed: str = 'wanders'
    tick: int = 1
    recorder: str = 'wall'
    command_stamps: str | None = 'wall'
    command_first: bool = False

    def record(self, path, seconds, loss=0.0):
        rng, steps = np.random.default_rng(seconds), np.arange(round(seconds / STEP))
        u = np.repeat(rng.uniform(-1, 1, len(steps)), 13)[steps]
        applied = u * np.where(steps * STEP >= ONSET, 1 - loss, 1)
        y = lfilter([0, 0.45], [1, -0.85], applied) + rng.normal(0, 0.003, len(u))
        walls = START * 1e-9 + np.cumsum(STEP / SPEEDS[self.speed](steps, rng))
        rows = []
        for k in steps:
            now, clock = (SIMULATED_START + STEP * n for n in (k, k - k % (self.tick or 1)))
            clocks = {'wall': walls[k], 'simulated': clock}
            stamp = clocks.get(self.command_stamps)
            command = message('geometry_msgs/Twist', **twist(u[k], 0))
            if stamp:
                command = message(
                    'geometry_msgs/TwistStamped',
                    header={'stamp': time(stamp)},
                    twist=twist(u[k], 0),
                )
            wheel = message('sensor_msgs/JointState', header={'stamp': time(now)}, velocity=[y[k]])
            sent = [('/wheel', wheel), ('/cmd_vel', command)][:: -1 if self.command_first else 1]
            if self.tick and now == clock:
                sent.insert(0, ('/clock', message('rosgraph_msgs/Clock', clock=time(clock))))
            delay = 2e-4 * (self.recorder == 'wall')
            rows += [(clocks[self.recorder] + n * delay, *row) for n, row in enumerate(sent)]
        return write_bag(path, rows, start=0)


def time(seconds):
    return {'sec': int(seconds), 'nanosec': int(seconds % 1 * 1e9)}


SIMULATIONS = st.builds(
    Simulation,
    st.sampled_from(list(SPEEDS)),
    st.sampled_from([0, 1, 2, 5]),
    st.sampled_from(['wall', 'simulated']),
    st.sampled_from(['wall', 'simulated', None]),
    st.booleans(),
)


@settings(max_examples=3, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(simulation=SIMULATIONS)
@example(simulation=Simulation('jerks'))
@example(simulation=Simulation(tick=0))
@example(simulation=Simulation(tick=5, recorder='simulated', command_stamps=None))
def test_a_loss_is_found_at_its_simulated_time(simulation, ddinv, tmp_path_factory):
    folder = tmp_path_factory.mktemp('simulation')
    train, test = simulation.record(folder / 'a', 20), simulation.record(folder / 'b', 12, 0.5)
    ddinv('fit', train, *CHANNELS, '--past', 4, '--lookahead', 2, '-o', folder / 'm.npz')
    result = ddinv('replay', folder / 'm.npz', test, '--json').json
    assert [fault['start'] for fault in result['faults']] == [pytest.approx(ONSET + 0.5, abs=0.6)]
    assert result['compared'] > 0.75 * 12 / STEP
