from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ddinv_ros.core.monitor.monitor import FaultMonitor
from ddinv_ros.demo.plants import PAPER_EXAMPLES, LinearPlant
from ddinv_ros.watch.model_summary import model_text
from ddinv_ros.watch.wording import describe_fault
from test.helpers import robot
from test.helpers.oracles import coloured, experiment
from test.helpers.scenarios import ACTUATOR_KINDS, as_samples, quiet_fit, watch, with_fault

PLANTS = {
    'tall': (robot.PLANT, 0.01),
    'square': (PAPER_EXAMPLES['unstable'], 0.003),
    'clean': (PAPER_EXAMPLES['stable'], 0.0),
}
SPAN = slice(800, 1600)


@cache
def model_of(name):
    plant, noise = PLANTS[name]
    return quiet_fit(*experiment(plant, np.random.default_rng(0), 8000, noise, 0.8), lookahead=15)


def record(name, *faults, commands=None):
    (plant, noise), rng = PLANTS[name], np.random.default_rng(1)
    applied = commands = coloured(rng, 3000, 2, 0.8) if commands is None else commands
    for fault in faults:
        applied = with_fault(applied, *fault) if fault[0] in ACTUATOR_KINDS else applied
    y = plant.simulate(applied)
    y += noise * rng.normal(size=y.shape)
    for fault in faults:
        y = y if fault[0] in ACTUATOR_KINDS else with_fault(y, *fault, rng)
    return commands, y


def run(name, *faults, commands=None, **options):
    return watch(model_of(name), *record(name, *faults, commands=commands), **options)


@pytest.mark.parametrize('name', PLANTS)
def test_a_healthy_robot_raises_nothing(name):
    faults, residuals = run(name, commands=coloured(np.random.default_rng(2), 20_000, 2, 0.8))
    assert faults == []
    assert np.isfinite(residuals[600:]).mean() > 0.99  # The rest is beyond what training covered.


@pytest.mark.parametrize('channel', [0, 1])
@pytest.mark.parametrize(
    ('kind', 'size'), [('bias', -0.6), ('loss_of_effectiveness', 0.4), ('stuck', None)]
)
@pytest.mark.parametrize('name', PLANTS)
def test_one_fault_is_one_event_with_its_channel_kind_and_size(name, kind, size, channel):
    (fault,), _ = run(name, (kind, channel, size, SPAN))
    assert (fault.channel, fault.kind, fault.level) == (f'u{channel + 1}', kind, 'ERROR')
    assert 800 <= fault.start < 880
    assert 1600 < fault.end < 2000
    stuck_at = coloured(np.random.default_rng(1), 3000, 2, 0.8)[800, channel]
    assert fault.size == pytest.approx(size or stuck_at, abs=0.06)


@pytest.mark.parametrize('name', PLANTS)
def test_every_promise_is_kept(name):
    promised = model_of(name).calibration.detectable
    for channel in (0, 1):
        for kind, size, samples in (
            ('bias', promised.bias, promised.bias_samples),
            ('bias', promised.sudden_bias, promised.sudden_bias_samples),
            ('loss_of_effectiveness', promised.loss, promised.loss_samples),
        ):
            (fault,), _ = run(name, (kind, channel, size[channel], slice(800, None)))
            assert fault.channel == f'u{channel + 1}'
            assert 800 <= fault.start <= 800 + samples[channel]


@pytest.mark.parametrize('channel', range(3))
@pytest.mark.parametrize('kind', ['sensor_bias', 'sensor_frozen', 'sensor_noise'])
def test_a_bad_sensor_is_not_blamed_on_an_actuator(kind, channel):
    (fault,), _ = run('tall', (kind, channel, 0.3, SPAN))
    assert (fault.channel, fault.kind) == (f'y{channel + 1}', kind)
    assert 1600 < fault.end < 2000
    assert kind == 'sensor_frozen' or fault.size == pytest.approx(0.3, rel=0.7)


def test_a_square_plant_admits_that_it_could_be_a_sensor():
    (fault, *_), _ = run('square', ('sensor_bias', 0, 5, SPAN))
    assert 'cannot tell it apart from a sensor' in describe_fault(fault, model_of('square'))


@pytest.mark.parametrize('name', PLANTS)
def test_two_actuators_are_two_faults(name):
    faults, _ = run(name, ('bias', 0, 0.8, SPAN), ('bias', 1, -0.7, slice(1200, 2200)))
    assert sorted((f.channel, round(f.size, 1)) for f in faults) == [('u1', 0.8), ('u2', -0.7)]
    assert all(fault.end for fault in faults)


@pytest.mark.parametrize('name', PLANTS)
def test_two_actuators_that_fail_at_once_are_one_fault_that_names_both(name):
    (fault,), _ = run(name, ('bias', 0, 0.8, SPAN), ('bias', 1, -0.7, SPAN))
    assert sorted(fault.channels) == ['u1', 'u2']
    assert fault.end


def test_an_open_fault_does_not_hide_a_much_worse_one_of_the_same_actuator():
    mild, dead = (
        ('bias', 0, 0.4, slice(800, None)),
        ('loss_of_effectiveness', 0, 1, slice(2000, None)),
    )
    first, *_, last = run('tall', mild, dead)[0]
    assert (first.channel, first.kind) == ('u1', 'bias')
    assert (last.channel, last.kind, last.level) == ('u1', 'stuck', 'ERROR')
    assert 2000 <= last.start < 2050


def test_a_change_within_the_tolerance_is_effectiveness_and_no_fault():
    model, signals = (
        model_of('tall'),
        record('tall', ('loss_of_effectiveness', 0, 0.05, slice(None))),
    )
    monitor = FaultMonitor(model)
    assert monitor.update(as_samples(model, *signals)).events == []
    assert monitor.effectiveness[0].value == pytest.approx(0.95, abs=0.005)
    assert [fault.channel for fault in watch(model, *signals, tolerance=0)[0]] == ['u1']


def test_the_tolerance_forgives_a_robot_that_follows_a_little_later():
    commands = coloured(np.random.default_rng(1), 3000, 2, 0.8)
    later = 0.8 * commands + 0.2 * np.roll(commands, 1, axis=0)
    outputs = record('tall', commands=later)[1]
    assert watch(model_of('tall'), commands, outputs)[0] == []
    assert watch(model_of('tall'), commands, outputs, tolerance=0)[0]


def test_a_fault_of_no_known_kind_still_says_how_far_off_the_robot_was():
    commands = coloured(np.random.default_rng(1), 3000, 2, 0.8)
    applied = commands.copy()
    applied[800:, 0] += np.sin(np.arange(2200) / 10)
    fault = watch(model_of('tall'), commands, record('tall', commands=applied)[1])[0][0]
    assert fault.kind == 'unknown'
    assert abs(fault.told - fault.does) == pytest.approx(1, abs=0.2)


def test_a_lost_gain_stays_one_event_while_the_command_rests_at_zero():
    commands = coloured(np.random.default_rng(1), 3000, 2, 0.8)
    commands[1200:2000, 0] = 0
    (fault,), _ = run(
        'tall', ('loss_of_effectiveness', 0, 0.5, slice(800, None)), commands=commands
    )
    assert fault.end is None


def test_a_constant_command_leaves_the_kind_unknown():
    commands = coloured(np.random.default_rng(1), 3000, 2, 0.8)
    commands[500:, 0] = 1
    (fault,), _ = run('tall', ('bias', 0, -0.5, SPAN), commands=commands)
    assert (fault.kind, round(fault.size, 1)) == ('unknown', -0.5)


def test_leaving_the_trained_range_hides_no_alarm():
    commands = coloured(np.random.default_rng(1), 3000, 2, 0.8)
    commands[800:] *= 40
    (fault, *_), _ = run('tall', ('stuck', 1, 0, slice(790, None)), commands=commands)
    assert (fault.channel, fault.end) == ('u2', None)


@pytest.mark.parametrize('block', [1, 7, 100])
def test_verdicts_do_not_depend_on_the_block_size(block):
    fault = ('loss_of_effectiveness', 1, 0.3, SPAN)
    (whole,), (cut,) = run('tall', fault)[0], run('tall', fault, block=block)[0]
    assert cut == replace(whole, size=pytest.approx(whole.size), does=pytest.approx(whole.does))


def test_sensitivity_and_thresholds_by_hand():
    fault = ('bias', 0, 0.05, SPAN)
    assert run('tall', fault, tolerance=0)[0]
    assert not run('tall', fault, tolerance=0, sensitivity=0.02)[0]
    manual = [0.3, 0.3]
    assert not run('tall', fault, thresholds=manual)[0]
    assert [f.channel for f in run('tall', ('bias', 1, 0.5, SPAN), thresholds=manual)[0]] == ['u2']


def test_an_invisible_bias_is_said_to_be_so():
    differentiator = LinearPlant(np.zeros((1, 1)), np.eye(1), -np.eye(1), np.eye(1))
    model = quiet_fit(*experiment(differentiator, np.random.default_rng(0), 5000, 0.3), lookahead=5)
    assert model.calibration.detectable.bias == [0]
    assert 'may miss a constant bias' in model_text(model)


@pytest.mark.parametrize('channel', [0, 1])
def test_the_evidence_of_a_fault_is_not_shown_on_a_healthy_input(channel):
    model, signals = model_of('tall'), record('tall', ('loss_of_effectiveness', channel, 0.4, SPAN))
    monitor = FaultMonitor(model, tolerance=0)
    severity = monitor.update(as_samples(model, *signals)).severity[900 : SPAN.stop]
    assert severity[:, channel].min() > 1 > severity[:, 1 - channel].max()
