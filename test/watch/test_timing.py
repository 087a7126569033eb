"""Late receive times and stepping clocks are never an actuator's fault."""

from dataclasses import replace

import numpy as np
import pytest

from ddinv_ros import Model
from ddinv_ros.core.monitor.records import Fault
from ddinv_ros.demo.plants import PAPER_EXAMPLES
from ddinv_ros.signals.channels import by_topic
from ddinv_ros.watch.pipeline import Pipeline
from ddinv_ros.watch.records import Settings
from test.helpers import robot
from test.helpers.models import design
from test.helpers.robot import FLAWS, INPUTS, PERIOD, SECOND, altered, drive, on_a_busy_computer
from test.helpers.run import LEFT, Run

TWIST = FLAWS['twist without header'][0]
BY_RECEIVE_TIME = ['two clocks', 'one clock steps', 'twist without header', 'zero stamps']


@pytest.fixture
def fit_on(ddinv, tmp_path):
    pytest.importorskip('rosbags')
    from test.helpers import bags

    def fit(messages):
        bag = bags.write(tmp_path / 'bag', messages)
        warnings = ddinv('fit', bag, *robot.FIT, '-o', tmp_path / 'model.npz').err
        return Model.load(tmp_path / 'model.npz'), warnings

    return fit


@pytest.mark.parametrize('stall', [0.1, 0.4, 1.5])
@pytest.mark.parametrize('flaw', BY_RECEIVE_TIME)
def test_a_busy_computer_raises_no_fault(flaw, stall):
    for seed in range(4):
        messages = on_a_busy_computer(FLAWS[flaw][0](drive(300, seed).messages), seed, stall)
        assert Run().feed(messages).faults == [], seed


@pytest.mark.parametrize('every', [1, 10, 40])
def test_long_stalls_do_not_spoil_the_clock_offset(every):
    for seed in range(105, 110):
        messages = FLAWS['two clocks'][0](drive(300, seed, hold=40).messages)
        sent = altered(messages, lambda m: [], robot.COMMANDS, lambda k: k % every)
        assert Run().feed(on_a_busy_computer(sent, seed, 4)).faults == [], seed


@pytest.mark.parametrize('slot', [12_000_000, 16_000_000, 20_000_000])
def test_messages_that_always_come_in_bursts_raise_no_fault(slot):
    def in_bursts(m):
        slots, waited = divmod(m.received - robot.START, slot)
        return [replace(m, received=robot.START + (slots + 1) * slot + waited // 100)]

    assert Run().feed(altered(FLAWS['two clocks'][0](drive(400).messages), in_bursts)).faults == []


def test_stamps_of_one_clock_are_immune_to_a_busy_computer():
    run = Run().feed(on_a_busy_computer(drive(600).messages, 0, 1))
    assert run.healthy
    assert run.streams.timing_errors() == (0, 0)


def test_it_cannot_tell_while_busy_and_recovers():
    messages = TWIST(drive(600).messages)
    run = Run().feed(on_a_busy_computer(messages[:900], 0, 1))
    assert run.status[LEFT] == 'WARN cannot tell: too few samples could be compared'
    assert run.streams.timing_errors()[1] > PERIOD / 2
    assert run.feed(messages[900:]).healthy


def test_steady_commands_are_still_watched_on_a_busy_computer():
    messages = drive(600, hold=50, fault=('bias', 0, 0.5, slice(420, None))).messages
    (fault,) = Run().feed(on_a_busy_computer(TWIST(messages), 0, 0.4)).faults
    assert fault.channel == INPUTS[0]
    assert fault.start == pytest.approx(4.3, abs=0.15)


def test_a_command_that_is_repeated_after_its_timeout_is_a_change():
    commands = np.tile(np.repeat([[0.4, 0.4], [0, 0]], 50, axis=0), (6, 1))
    messages = drive(600, commands=commands).messages
    sent = TWIST(altered(messages, lambda m: [], robot.COMMANDS, lambda k: k % 100))
    for seed in range(8):
        assert Run(command_timeout=0.5).feed(on_a_busy_computer(sent, seed, 1.5)).faults == []


@pytest.mark.parametrize('periods', [-20, -5, 4, 5, 20, 45])
@pytest.mark.parametrize('topics', [robot.COMMANDS, robot.IMU, robot.SENSORS])
def test_a_small_step_of_one_clock_raises_no_fault(topics, periods):
    def stepped(m):
        return [replace(m, stamp=m.stamp + periods * PERIOD)]

    run = Run().feed(altered(drive(500).messages, stepped, topics, lambda k: k >= 200))
    assert run.faults == []
    assert run.healthy


@pytest.mark.parametrize('flaw', ['twist without header', 'zero stamps'])
def test_a_step_of_the_receivers_clock_is_soon_forgotten(flaw):
    def stepped(m):
        return [replace(m, received=m.received + 3600 * SECOND)]

    run = Run().feed(altered(FLAWS[flaw][0](drive(500).messages), stepped, where=lambda k: k > 100))
    assert run.faults == []
    assert run.healthy


@pytest.mark.parametrize('flaw', ['none', 'twist without header'])
def test_receive_times_of_zero_before_the_first_clock_are_soon_forgotten(flaw):
    messages = FLAWS[flaw][0](drive(400, fault=('bias', 0, 1, slice(300, None))).messages)
    (fault,) = Run().feed([replace(m, received=0) if m.index < 50 else m for m in messages]).faults
    assert fault.channel == INPUTS[0]
    assert fault.start == pytest.approx(3.05, abs=0.1)


def test_the_jitter_of_the_training_recording_is_allowed_for(fit_on):
    def recorded(samples, seed):
        return FLAWS['zero stamps'][0](FLAWS['jitter'][0](drive(samples, seed).messages))

    model, warnings = fit_on(recorded(2000, 0))
    assert 'out of place' not in warnings
    run, unaware = (Run(m).feed(recorded(400, 1)) for m in (model, replace(model, streams=None)))
    assert run.healthy
    jitters = [each.streams.commands[0].clock.excess_timing_error() for each in (run, unaware)]
    assert jitters[0] < jitters[1] / 2


def test_fit_warns_of_a_busy_recorder_and_finds_the_rate(fit_on):
    messages = FLAWS['zero stamps'][0](drive(2000).messages)
    model, warnings = fit_on(on_a_busy_computer(messages, 0, 0.25))
    assert 'samples out of place' in warnings
    assert model.rate == pytest.approx(100, rel=0.01)


@pytest.mark.parametrize('seed', range(8))
def test_counted_streams_that_start_in_a_stall_raise_no_fault(seed):
    rng = np.random.default_rng(seed)
    u = rng.normal(size=(300, 2))
    rows = {'/y': PAPER_EXAMPLES['stable'].simulate(u), '/u': u}
    sent = [
        robot.Message(topic, k, None, robot.START + k * PERIOD, tuple(rows[topic][k]))
        for k in range(300)
        for topic in ('/u', '/y')
    ]
    sources = by_topic(['/y:a', '/y:b'], ['/u:a', '/u:b'])
    pipeline = Pipeline(design('recursive')[0], sources, Settings(counted=True))
    for m in on_a_busy_computer(sent[1:], seed, 0.7):
        pipeline.push(int(m.topic == '/u'), list(m.values), 0, m.received)
    assert not any(isinstance(what, Fault) for _, what in pipeline.evaluate().findings)
