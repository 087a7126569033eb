"""The monitor on a robot that saturates, lags, stalls and shakes."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from ddinv_ros import FitWarning, Monitor, fit
from ddinv_ros.core.monitor.monitor import FaultMonitor
from ddinv_ros.demo.plants import LinearPlant
from ddinv_ros.watch.model_summary import model_text
from ddinv_ros.watch.wording import describe_fault
from test.helpers import robot
from test.helpers.machines import Base
from test.helpers.oracles import coloured, experiment
from test.helpers.run import robot_model
from test.helpers.scenarios import as_samples, quiet_fit, watch, watch_base

ONSET = 300


@cache
def trained(**flaws):
    rng = np.random.default_rng(8)
    base = Base(rng, **flaws)
    commands = base.commands(rng, 2000)
    odometry, late = base.odometry(rng, base.expected(commands))
    return base, quiet_fit(commands, np.where(late, np.nan, odometry))


def faults_of(spoil, **options):
    (base, model), rng = trained(), np.random.default_rng(1)
    commands = base.commands(rng, 800)
    commands[ONSET - 20 : ONSET + 20] = base.top * [0.6, 0.3]
    applied = base.expected(commands)
    applied[ONSET:] = spoil(base, applied[ONSET:])
    return watch_base(model, commands, *base.odometry(rng, applied), **options)


def test_it_raises_nothing_while_healthy():
    assert faults_of(lambda base, inputs: inputs) == []


@pytest.mark.parametrize(
    ('spoil', 'channels'),
    [
        (lambda base, inputs: 0 * inputs, {'u1', 'u2'}),
        (lambda base, inputs: inputs / 2, {'u1', 'u2'}),
        (Base.with_dead_wheel, {'u1', 'u2'}),
        (lambda base, inputs: inputs * [0.5, 1], {'u1'}),
    ],
    ids=['stalled', 'weak battery', 'dead wheel', 'half speed'],
)
def test_one_cause_is_one_event_with_all_its_channels(spoil, channels):
    (fault,) = faults_of(spoil)
    assert (set(fault.channels), fault.channels[0]) == (channels, fault.channel)
    assert ONSET < fault.start < ONSET + 12
    assert (fault.level, fault.end) == ('ERROR', None)
    assert ('no single input' in describe_fault(fault, trained()[1])) == (len(channels) > 1)


def test_verdicts_do_not_depend_on_the_block_size():
    whole, cut = (faults_of(Base.with_dead_wheel, block=size)[0] for size in (4096, 7))
    assert (cut.start, cut.channels, cut.size) == (
        whole.start,
        whole.channels,
        pytest.approx(whole.size),
    )


@pytest.mark.parametrize('block', [4096, 7])
def test_lone_wild_readings_are_no_fault_but_a_run_of_them_is(block):
    (base, model), rng = trained(stalls=False, heavy_tails=False), np.random.default_rng(1)
    commands = base.commands(rng, 800)
    odometry = base.odometry(rng, base.expected(commands))[0]
    odometry[100:600:50] += 3 * base.top * rng.normal(size=(10, 2))
    odometry[700:710] += 3 * base.top
    assert 700 < watch(model, commands, odometry, block)[0][0].start < 710


def test_one_wild_burst_in_training_does_not_blind_it():
    u, y = experiment(robot.PLANT, np.random.default_rng(0), 3000, 0.02, 0.9)
    y[1500:1504] = 0
    spoilt = quiet_fit(u, y, past=4, lookahead=4, tolerance=0).calibration.detectable
    assert spoilt.loss.all()
    assert (spoilt.loss < 0.1).all()


def test_a_stall_in_training_is_named_and_does_not_blind_it():
    rng = np.random.default_rng(8)
    base = Base(rng)
    commands = base.commands(rng, 4000)
    applied = base.expected(commands)
    applied[2000:2150] = 0
    model = quiet_fit(commands, base.odometry(rng, applied)[0])
    first, last = model.training.suspect[:, 1].min(), model.training.suspect[:, 2].max()
    assert 1950 < first < 2050
    assert 2100 < last < 2200
    applied[ONSET:] = 0
    faults = watch_base(model, commands[:800], *base.odometry(rng, applied[:800]))
    assert ONSET < faults[0].start < ONSET + 50


def test_commands_held_far_longer_than_in_training_are_no_fault():
    rng = np.random.default_rng(0)
    plant = LinearPlant(
        np.diag([0.5, 0.998]), np.array([[0.5], [0.002]]), np.ones((1, 2)), np.zeros((1, 1))
    )
    u = np.repeat(rng.choice([-1.0, 1.0], (1500, 1)), 3, axis=0)
    model = quiet_fit(u, plant.simulate(u) + 0.02 * rng.normal(size=u.shape))
    held = np.vstack([u[:300], np.ones((1500, 1))])
    assert watch(model, held, plant.simulate(held) + 0.02 * rng.normal(size=held.shape))[0] == []


def test_commands_far_beyond_training_are_no_fault_but_a_stall_still_is():
    (base, model), rng = trained(saturates=False, slews=False), np.random.default_rng(1)
    commands = base.commands(rng, 600)
    commands[200:, 0], commands[200:, 1] = 0.85 * base.top[0], 0
    applied = np.clip(commands, -base.reach, base.reach)
    assert watch_base(model, commands, *base.odometry(rng, applied)) == []
    applied[400:] = 0
    assert 400 < watch_base(model, commands, *base.odometry(rng, applied))[0].start < 450


def test_a_windy_day_is_no_fault():
    rng, model = np.random.default_rng(1), robot_model()
    u, y = experiment(robot.PLANT, rng, 6000, 0, 0.9)
    gusts = np.interp(np.arange(6000), [0, 1000, 1200], [0.01, 0.01, 0.022])[:, None]
    assert watch(model, u, y + gusts * rng.normal(size=y.shape))[0] == []


def test_a_blind_input_is_named_first_and_never_vouched_for():
    rng = np.random.default_rng(0)
    u = coloured(rng, 1500, 2, 0.8)
    y = np.roll(u * [1, 0], 1, axis=0) + 0.05 * rng.normal(size=u.shape)
    with pytest.warns(FitWarning) as said:
        model = fit(u, y, past=2, lookahead=2)
    assert 'a dead actuator on u2 would not be found' in str(said[0].message)
    assert model_text(model).startswith('Ready but for u2')
    monitor = Monitor(model)
    assert not any(monitor.step(*sample) for sample in zip(u[:100], y, strict=False))
    assert list(monitor.cannot_tell) == ['u2']


def test_a_residual_as_large_as_the_command_is_not_ok_though_no_alarm_fires():
    u, y = experiment(robot.PLANT, np.random.default_rng(1), 600, 0.01, 0.9)
    y[300:] = 0
    monitor = FaultMonitor(robot_model(), sensitivity=1e-4)
    comparison = monitor.update(as_samples(robot_model(), u, y))
    (_, fine), (lost, _), *_ = comparison.blind_reasons
    assert comparison.events == []
    assert fine == ('', '')
    assert 300 < lost < 450
    assert set(monitor.blind_reasons) == {'the residual is as large as the command'}


def test_wear_is_measured_within_its_interval():
    covered = 0
    for worn in range(10):
        rng, monitor = np.random.default_rng(worn), FaultMonitor(robot_model())
        u, true = coloured(rng, 2000, 2, 0.9), np.array([1 - worn / 100, 1])
        y = robot.PLANT.simulate(u * true) + 0.01 * rng.normal(size=(2000, 3))
        assert monitor.effectiveness == [None, None]
        monitor.update(as_samples(robot_model(), u, y))
        for measured, truth in zip(monitor.effectiveness, true, strict=True):
            assert measured.value == pytest.approx(truth, abs=0.003)
            assert measured.high - measured.low < 0.01
            covered += measured.low < truth < measured.high
    assert covered >= 18


def test_ten_hours_with_long_holds_and_a_drifting_gyro_raise_nothing():
    def drive(seed, samples):
        """At 20 Hz, with holds of 2 to 30 s, and a gyro that drifts by 0.003 rad/s in an hour."""
        rng, count = np.random.default_rng(seed), samples // 40
        levels = rng.uniform(-1, 1, (2, count)) * (rng.random((2, count)) < 0.8)
        u = np.stack([one.repeat(rng.integers(40, 600, count))[:samples] for one in levels], axis=1)
        wheels = lfilter([0, 0.15], [1, -0.85], u @ [[10, 10], [-2, 2]], axis=0)
        drift = 0.003 * np.cumsum(rng.normal(size=samples)) / np.sqrt(72_000)
        y = np.c_[wheels, (wheels[:, 1] - wheels[:, 0]) / 4 + drift]
        return u, y + [0.05, 0.05, 0.01] * rng.normal(size=y.shape)

    faults, residuals = watch(quiet_fit(*drive(0, 12_000)), *drive(1, 720_000))
    assert faults == []
    assert np.isfinite(residuals).mean() > 0.95
