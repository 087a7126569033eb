"""What healthy actuators make of their commands, and learning that from a recording."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from ddinv_ros.core.actuators import Actuators, latest_known
from ddinv_ros.core.design.actuator_limits import learn_actuators
from ddinv_ros.core.design.experiments import Experiments
from ddinv_ros.watch.model_summary import limit_phrases
from test.helpers import robot
from test.helpers.machines import Base
from test.helpers.oracles import coloured, experiment
from test.helpers.scenarios import quiet_fit, watch


def limited(count, **limits):
    values = {
        key: v if key == 'by_wheel' else np.array(v, dtype=float) for key, v in limits.items()
    }
    return replace(Actuators.ideal(count), **values)


def steps(rng, samples, channels):
    return np.repeat(rng.uniform(-1, 1, (samples // 20, channels)), 20, axis=0)


def sensed(rng, inputs, delay=1):
    taps = np.append(np.zeros(delay), 0.4)
    return lfilter(taps, [1, -0.6], inputs, axis=0) + 0.005 * rng.normal(size=inputs.shape)


@pytest.mark.parametrize(
    ('limits', 'commands', 'inputs'),
    [
        ({'dead_band': [0.2]}, [0.1, -0.2, 0.5], [0, 0, 0.5]),
        ({'dead_band': [0.2], 'dead_loss': [0.2]}, [0.1, -0.3, 0.5], [0, -0.1, 0.3]),
        ({'low': [-1], 'high': [2]}, [-3, 0, 3], [-1, 0, 2]),
        ({'slew': [1]}, [0, 3, np.nan, 3, 3, 2.5], [0, 1, np.nan, 2, 3, 2.5]),
        ({'load': [1, 0.5]}, [[0.5, 1], [1, -2]], [[0.5, 1], [0.5, -1]]),
        ({'slew': [1, 2], 'by_wheel': True}, [[0, 0], [9, 0], [9, 18]], [[0, 0], [1, 0], [1, 2]]),
    ],
)
def test_each_limit(limits, commands, inputs):
    commands, inputs = (np.reshape(x, (len(x), -1)).astype(float) for x in (commands, inputs))
    np.testing.assert_allclose(limited(commands.shape[1], **limits).expected(commands), inputs)


@pytest.mark.parametrize('by_wheel', [False, True])
def test_blocks_give_what_the_whole_does(by_wheel):
    rng = np.random.default_rng(0)
    actuators = limited(2, slew=[0.1, 0.3], load=[1, 1], by_wheel=by_wheel)
    commands = steps(rng, 400, 2)
    commands[rng.random(400) < 0.1] = np.nan
    previous, blocks = np.full(2, np.nan), []
    for block in np.array_split(commands, 57):
        blocks.append(actuators.expected(block, previous))
        previous = latest_known(blocks[-1], previous)
    np.testing.assert_allclose(np.vstack(blocks), actuators.expected(commands), atol=1e-12)


@pytest.mark.parametrize(
    ('limits', 'words'),
    [
        ({'low': [-0.5], 'high': [0.5]}, 'u1 saturates at ±0.'),
        ({'low': [-0.3], 'high': [0.6]}, 'u1 saturates at -0.'),
        ({'slew': [0.1]}, 'u1 changes by at most'),
        ({'dead_band': [0.2], 'dead_loss': [0.2]}, 'u1 ignores commands up to'),
        ({'slew': [0.05, 0.2], 'by_wheel': True}, 'by less with the other input'),
    ],
)
def test_a_limit_is_learned_and_then_raises_nothing(limits, words):
    rng = np.random.default_rng(0)
    count = len(next(iter(limits.values())))
    true, training, later = (
        limited(count, **limits),
        steps(rng, 1600, count),
        steps(rng, 800, count),
    )
    model = quiet_fit(training, sensed(rng, true.expected(training)), past=4, rate=10)
    np.testing.assert_allclose(model.actuators.expected(later), true.expected(later), atol=0.03)
    assert words in '; '.join(limit_phrases(model))
    # The robot is already moving, and nothing tells how fast.
    assert watch(model, later[405:], sensed(rng, true.expected(later))[405:])[0] == []


def test_joint_saturation_is_learned_through_stalls_and_heavy_tails():
    rng = np.random.default_rng(3)
    base = Base(rng, slews=False)
    commands = base.commands(rng, 1200)
    model = quiet_fit(commands, base.odometry(rng, base.expected(commands))[0], past=4)
    assert 1 / model.actuators.load == pytest.approx(base.top, rel=0.07)


def test_the_limits_of_two_inputs_among_many_are_learned():
    rng = np.random.default_rng(0)
    commands = steps(rng, 1600, 5)
    true = limited(5, high=[9, 0.5, 9, 9, 9], slew=[9, 9, 9, 0.1, 9])
    raw = np.hstack([commands, sensed(rng, true.expected(commands))])
    learned = learn_actuators(Experiments.of([raw], 'abcde', 'fghij'))
    np.testing.assert_allclose(learned.expected(commands), true.expected(commands), atol=0.03)


def test_a_delay_beyond_the_usual_search_is_found():
    rng = np.random.default_rng(0)
    commands = coloured(rng, 3000, 1, 0.8)
    model = quiet_fit(commands, sensed(rng, commands, delay=60), past=4)
    assert model.actuators.delay.tolist() == [60]
    assert model.lookahead >= 60
    assert model.training.error < 0.05


def test_a_linear_robot_gets_no_limits():
    u, y = experiment(robot.PLANT, np.random.default_rng(0), 2000, 0.05, 0.9)
    assert not quiet_fit(u, y, past=4, lookahead=3).actuators.are_limited
