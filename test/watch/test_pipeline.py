"""Spoilt streams through the pipeline and its health statuses, with no ROS and no files."""

import gc
import tracemalloc
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from ddinv_ros import Model
from ddinv_ros.core.monitor.records import Fault
from ddinv_ros.signals import tracks
from ddinv_ros.signals.channels import by_topic
from ddinv_ros.watch.pipeline import Pipeline
from ddinv_ros.watch.records import Settings
from test.helpers.models import design
from test.helpers.robot import INPUTS, PERIOD, START, altered, drive
from test.helpers.run import LEFT, Run, robot_model


def spoilt_at_random(messages, rng, until):
    def spoil(m):
        return [
            [],
            [m, m],
            [m, replace(m, received=m.received + int(rng.integers(8 * PERIOD)))],
            [replace(m, received=m.received + int(rng.integers(8 * PERIOD)))],
            [replace(m, values=(rng.choice([np.nan, np.inf, -np.inf, 1e308]), *m.values[1:]))],
        ][rng.integers(5)]

    share = rng.choice([0.01, 0.05, 0.3])
    return altered(messages, spoil, where=lambda k: k < until and rng.random() < share)


@pytest.mark.parametrize('seed', [*range(12), 170, 279, 577, 638])
def test_random_stream_flaws_raise_no_fault_and_it_recovers(seed):
    messages, commands, _ = drive(900, seed + 1)
    run = Run().feed(spoilt_at_random(messages, np.random.default_rng(seed), 600))
    assert np.isfinite([estimate for _, estimate in run.estimates]).all()
    assert run.faults == []
    assert run.status[LEFT] == 'OK no fault'
    stamp, estimate = run.estimates[-1]
    assert estimate == pytest.approx(commands[round((stamp - START) / PERIOD)], abs=0.15)


@pytest.mark.parametrize('seed', range(1, 10, 2))
def test_nonsense_is_survived(seed):
    rng = np.random.default_rng(seed)
    messages = drive(900).messages

    def nonsense(m):
        stamp = int(rng.choice([0, 1, m.stamp, m.stamp + 10**16, m.stamp - 3 * PERIOD, START]))
        return [
            replace(m, stamp=stamp, values=tuple(rng.choice([0, 1e99, -1e50, 1], len(m.values))))
        ]

    run = Run().feed(
        altered(messages, nonsense, where=lambda k: k < 300 and rng.random() < 0.1 * seed)
    )
    assert np.isfinite([estimate for _, estimate in run.estimates]).all()
    assert run.status[LEFT] == 'OK no fault'


@pytest.mark.parametrize('silent', ['/imu', '/joint_states', '/cmd_vel', None])
def test_memory_is_bounded(silent, monkeypatch):
    monkeypatch.setattr(tracks, '_MOST_POINTS', 256)
    messages = altered(drive(1600).messages, lambda m: [], [silent], lambda k: k > 50)
    run, sizes = Run(), []
    tracemalloc.start()
    for half in (messages[: len(messages) // 2], messages[len(messages) // 2 :]):
        run.feed(half).estimates.clear()
        gc.collect()  # This also empties Python's own lists of spare tuples.
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] < sizes[0] + 30_000


def test_messages_may_come_between_the_steps_of_an_evaluation():
    messages = drive(600, fault=('bias', 0, 0.8, slice(200, 350))).messages
    whole, stepped, work = Run().feed(messages), Run(), iter(())
    for m in messages:
        stepped.pipeline.push(
            stepped.numbers[m.topic], [*map(float, m.values)], m.stamp, m.received
        )
        if (block := next(work, 'done')) == 'done':
            work = stepped.pipeline.evaluation()
        elif block:
            stepped.tally.add(block)
    (expected,), (fault,) = whole.faults, stepped.faults
    assert fault.size == pytest.approx(expected.size)
    assert replace(fault, size=expected.size) == expected


def test_warm_up_then_ok_then_silence_then_recovery():
    messages = drive(600).messages
    run = Run()
    assert run.look()['stream'].startswith('WARN waiting for /joint_states')
    assert run.feed(messages[:6]).status['stability'] == 'WARN warming up'
    assert not run.healthy
    assert run.feed(messages[6:600]).healthy
    run.feed([m for m in messages[600:1350] if m.topic != '/imu'])
    assert run.status['stream'] == 'ERROR no data from /imu'
    assert run.status[LEFT].startswith('WARN cannot tell')
    assert not run.healthy
    assert run.feed(messages[1350:]).healthy


def test_without_commands_it_reconstructs_and_says_so():
    run = Run(commands=False).feed(drive(200).messages)
    assert len(run.estimates) > 150
    assert {text[:2] for text in run.status.values()} == {'OK'}
    assert run.status[LEFT] == 'OK no commands: actuators are not being compared'
    assert not run.healthy


@pytest.mark.parametrize(
    ('last', 'words'), [(-1, 'no commands from'), (100, 'commands stopped on')]
)
def test_missing_commands_are_a_warning(last, words):
    run = Run().feed(altered(drive(300).messages, lambda m: [], ['/cmd_vel'], lambda k: k > last))
    assert run.status['stream'] == f'WARN {words} /cmd_vel'
    assert run.faults == []
    assert not run.healthy


@pytest.mark.parametrize('keep', [2, 10])
def test_a_slower_sensor_gives_both_rates(keep):
    run = Run().feed(altered(drive(400).messages, lambda m: [], ['/imu'], lambda k: k % keep))
    assert (
        run.status['stream']
        == f'ERROR wrong rate: /imu comes at {100 // keep} Hz, and the model needs 100 Hz'
    )
    assert run.faults == []


def test_a_faster_sensor_is_resampled():
    messages = drive(300).messages
    between = [
        replace(
            m,
            stamp=m.stamp + PERIOD // 2,
            received=m.received + PERIOD // 2,
            values=((m.values[0] + following.values[0]) / 2,),
        )
        for m, following in pairwise(m for m in messages if m.topic == '/imu')
    ]
    run = Run().feed(altered(messages + between, lambda m: [m]))
    assert run.healthy
    np.testing.assert_array_equal(run.estimates[-1][1], Run().feed(messages).estimates[-1][1])


def test_the_grid_follows_a_drifting_clock():
    def drifting(m):
        return [replace(m, stamp=m.stamp + 2000 * m.index, received=m.received + 2000 * m.index)]

    messages = drive(3000).messages
    run = Run().feed(altered(messages, drifting))
    np.testing.assert_array_equal(run.estimates[-1][1], Run().feed(messages).estimates[-1][1])


def test_a_command_sent_on_change_is_held_and_still_checked():
    messages = drive(900, hold=60, fault=('bias', 0, 0.5, slice(620, None))).messages
    on_change = altered(messages, lambda m: [], ['/cmd_vel'], lambda k: k % 60)
    (fault,) = Run().feed(on_change).faults
    assert fault.channel == INPUTS[0]
    assert fault.start == pytest.approx(6.35, abs=0.15)


def test_frequent_changes_are_not_taken_for_a_lossy_stream():
    commands = np.sign(np.random.default_rng(0).normal(size=(900, 1))) * [1, 0.5]
    messages = drive(900, commands=commands).messages
    repeats = np.append(False, commands[1:, 0] == commands[:-1, 0])
    run = Run().feed(altered(messages, lambda m: [], ['/cmd_vel'], repeats.__getitem__))
    assert run.faults == []
    assert run.status[LEFT] == 'OK no fault'
    assert run.streams.flaws['bridged commands'] < 100


def test_a_slow_stream_that_loses_a_command_or_stops_is_no_fault():
    def unsent(k):
        return k % 10 or k == 300 or k > 500

    run = Run().feed(altered(drive(700, hold=10).messages, lambda m: [], ['/cmd_vel'], unsent))
    assert run.faults == []
    assert run.status['stream'] == 'WARN commands stopped on /cmd_vel'


def test_a_command_times_out_to_zero():
    commands = np.zeros((400, 2))
    commands[100:150] = 1
    messages = altered(
        drive(400, commands=commands).messages,
        lambda m: [],
        ['/cmd_vel'],
        lambda k: k not in (0, 100),
    )
    assert Run().feed(messages).faults
    assert Run(command_timeout=0.5).feed(messages).healthy


def test_a_real_step_is_not_filtered_away():
    step = altered(
        drive(300).messages,
        lambda m: [replace(m, values=(m.values[0] + 50,))],
        ['/imu'],
        lambda k: k >= 200,
    )
    run = Run().feed(step)
    assert run.streams.flaws['outliers'] == run.streams.flaws['bridged samples'] == 0
    assert run.faults[0].level == 'ERROR'
    assert run.faults[-1].kind == 'sensor_bias'
    assert run.status['range'] == 'WARN outside what the model has seen: /imu:angular_velocity.z'


def test_a_faulty_sensor_has_a_status_and_blinds_the_others():
    def frozen(m):
        return [replace(m, values=(0.5, m.values[1]))]

    run = Run().feed(altered(drive(400).messages, frozen, ['/joint_states'], lambda k: k >= 200))
    assert run.status['sensors'].startswith('ERROR /joint_states:velocity[left]: sensor frozen')
    assert run.status[LEFT].startswith('WARN cannot tell: the sensor')


def test_without_spare_outputs_an_open_fault_may_be_a_sensors(monkeypatch):
    monkeypatch.setattr(Model, 'tells_sensors_apart', False)
    run = Run().feed(drive(300, fault=('bias', 0, 1, slice(200, None))).messages)
    assert run.status['sensors'] == 'WARN cannot tell: a bad sensor would look like the open fault'


@pytest.mark.parametrize('latch', [False, True])
def test_a_fault_clears_unless_it_is_latched(latch):
    messages = drive(1000, fault=('bias', 0, 1.25, slice(200, 400))).messages
    run = Run()
    run.health.latch = latch
    assert run.feed(messages[:1100]).status[LEFT].startswith('ERROR bias of +1.2')
    assert run.feed(messages[1100:2400]).status[LEFT].startswith('ERROR' if latch else 'OK')
    run.pipeline.reset()
    run.health.reset()
    assert run.look()['stability'] == 'WARN warming up after a reset'
    assert run.feed(messages[2400:]).healthy


def test_no_size_is_claimed_before_the_residual_shows_one():
    messages = drive(300, fault=('bias', 0, 1, slice(200, None))).messages
    run = Run().feed(messages[: 3 * 206])
    assert run.status[LEFT].endswith('fault, not yet sized')
    assert run.feed(messages[3 * 206 :]).faults[0].size == pytest.approx(1, abs=0.05)


def test_a_model_without_calibration_never_says_ok_until_it_has_thresholds():
    bare = replace(robot_model(), calibration=None, training=None)
    messages = drive(400, fault=('bias', 0, 1, slice(200, None))).messages
    assert 'set the parameter thresholds' in Run(bare).feed(messages).status[LEFT]
    assert Run(bare, thresholds=(0.3,)).feed(messages).status[LEFT].startswith('ERROR')


@pytest.mark.parametrize('command_first', [True, False])
@pytest.mark.parametrize('lost', [None, 'early commands', 'command', 'output'])
def test_counted_streams_pair_commands_with_outputs(command_first, lost):
    from ddinv_ros.demo.plants import PAPER_EXAMPLES

    model, u = design('finite')[0], np.random.default_rng(1).normal(size=(400, 2))
    y = PAPER_EXAMPLES['none'].simulate(u)
    sources = by_topic(['/y:a', '/y:b'], ['/u:a', '/u:b'])
    pipeline = Pipeline(model, sources, Settings(counted=True))
    for k in range(400):
        pair = [(1, u[k]), (0, y[k])][:: 1 if command_first else -1]
        for order, (source, values) in enumerate(pair):
            dropped = {
                'early commands': source and k < 30,
                'command': source and k == 200,
                'output': not source and k == 200,
            }
            if not dropped.get(lost):
                pipeline.push(source, values.tolist(), 0, START + k * 3_000_000 + order * 50_000)
    block = pipeline.evaluate()
    assert not any(isinstance(what, Fault) for _, what in block.findings)
    assert np.abs(block.residuals[-100:]).max() < 1e-6


def test_an_unstable_model_gives_no_estimate():
    model = replace(
        robot_model(), past=1, M_u=2 * np.eye(2), M_y=np.zeros((2, 18)), calibration=None
    )
    run = Run(model).feed(drive(100).messages)
    assert run.status['stability'].startswith('ERROR unstable')
    assert run.estimates == []
    assert not run.healthy
