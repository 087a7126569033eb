"""The monitor tells a push from a payload from a bad joint, and forgives what is healthy."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ddinv_ros.core.families.arm.causes import fit_payload
from ddinv_ros.core.families.arm.dynamics import point_mass
from ddinv_ros.core.monitor.monitor import FaultMonitor
from ddinv_ros.core.monitor.records import Frame
from ddinv_ros.demo.arm import Event
from ddinv_ros.watch.wording import describe_fault
from test.core.arm.arms import RATE, simulated
from test.helpers.scenarios import as_samples, quiet_fit, watch

ARM = simulated(4)[0]
PUSH = Event(2, 3, link=2, place=np.array([0.2, 0.1, 0.1]), force=np.array([12.0, 16.0, 5.0]))
LOAD = Event(2, place=ARM.ends[-1], mass=1.0)


@cache
def model():
    train = simulated(4)[1]
    return quiet_fit(train.effort, train.outputs, rate=RATE)


def faults(*events, seconds=8, block=4096, **motion):
    run = ARM.run(seconds, RATE, np.random.default_rng(7), events, **motion)
    return watch(model(), run.effort, run.outputs, block)[0]


def point_to_point(joints, times, rng):
    """Return moves with jumps of acceleration, and rests between them."""
    phases = np.resize([0, 0, 1, 0, -1, 0, 0, -1, 0, 1], len(times) // 30 + 1).repeat(30)
    acceleration = np.outer(rng.uniform(2, 4, joints), phases[: len(times)])
    speed = (np.cumsum(acceleration, axis=1) - acceleration / 2) / RATE
    return np.array([0.3 + (np.cumsum(speed, axis=1) - speed / 2) / RATE, speed, acceleration])


def test_auto_chooses_the_arm_and_healthy_motion_raises_nothing():
    assert model().method == 'arm'
    assert not model().training.warnings
    assert not faults(seconds=30)
    assert not faults(travel=1.7)
    assert not faults(path=point_to_point)


def test_a_push_is_one_contact_on_its_link():
    (fault,) = faults(PUSH)
    assert (fault.kind, fault.link) == ('contact', 'the link of joint 3')
    assert 2 < fault.start / RATE < 2.12
    assert 3 < fault.end / RATE < 4.2
    assert describe_fault(fault, model()).startswith('contact on the link of joint 3')


@pytest.mark.parametrize(('start', 'mass'), [(0, 1.0), (2, 0.3), (2, -0.3)])
def test_a_payload_is_weighed_whenever_it_came(start, mass):
    (fault,) = faults(replace(LOAD, start=start, mass=mass))
    assert (fault.kind, fault.end) == ('payload', None)
    assert fault.size == pytest.approx(mass, rel=0.1)
    assert ' kg ' in describe_fault(fault, model())


def test_a_mass_is_given_only_if_it_is_good_to_a_tenth():
    arm, rng = model().arm, np.random.default_rng(0)
    slopes, errors = rng.normal(size=(4, 30, 4, 10)), rng.normal(size=(40, 4, 30))
    effect = slopes[:, :, -1] @ point_mass(1.0, np.full(3, 0.1))
    shares = []
    for noise in (0.3, 1.4):  # The mass has a standard error of about a tenth of this.
        fits = (fit_payload(arm, 3, slopes / noise, effect / noise + error) for error in errors)
        shares.append(np.mean([fit.mass is not None for fit in fits]))
    assert shares[0] == 1
    assert shares[1] < 0.2


def test_an_estimate_whose_window_the_monitor_did_not_get_is_left_out():
    run, monitor = (
        ARM.run(4, RATE, np.random.default_rng(7), (replace(LOAD, start=0),)),
        FaultMonitor(model()),
    )
    estimates, y = np.roll(model().reconstruct(run.outputs), model().lookahead, axis=0), run.outputs
    y[::50] = np.nan
    monitor.update(
        Frame(np.arange(len(y)), estimates, run.effort, y, 0 * run.effort, 0 * run.outputs)
    )
    assert [fault.kind for fault in monitor.active] == ['payload']


@pytest.mark.parametrize('joint', range(4))
def test_a_weak_joint_is_blamed_alone(joint):
    (fault,) = faults(Event(2, link=joint, loss=0.4))
    assert (fault.kind, fault.channels) == ('loss_of_effectiveness', (f'u{joint + 1}',))
    assert fault.size == pytest.approx(0.4, abs=0.03)


@pytest.mark.parametrize(
    ('event', 'left'),
    [(PUSH, 1.0), (replace(LOAD, end=5), 1.0), (Event(0, link=2, loss=0.4), 0.6)],
)
def test_effectiveness_shows_a_weak_joint_and_neither_push_nor_payload(event, left):
    run, monitor = ARM.run(12, RATE, np.random.default_rng(7), [event]), FaultMonitor(model())
    monitor.update(as_samples(model(), run.effort, run.outputs))
    assert [joint.value for joint in monitor.effectiveness[1:3]] == pytest.approx(
        [1, left], abs=0.03
    )


def test_a_push_is_still_found_under_a_payload_however_the_samples_are_cut():
    events = replace(LOAD, start=0, end=8, mass=0.5), replace(PUSH, start=5, end=6)
    load, push = faults(*events, seconds=11)
    assert (load.kind, push.kind) == ('payload', 'contact')
    assert 5 < push.start / RATE < 5.3 < push.end / RATE < 8 < load.end / RATE
    cut = faults(*events, seconds=11, block=37)
    assert [(f.kind, f.start, f.end) for f in cut] == [
        (f.kind, f.start, f.end) for f in (load, push)
    ]


@pytest.mark.parametrize(('share', 'found'), [(1.0, False), (-1.0, False), (2.0, True)])
def test_a_joint_at_rest_may_hold_its_friction_and_no_more(share, found):
    run = ARM.run(4, RATE, np.random.default_rng(0), travel=0.0)
    run.effort[100:, 0] += share * ARM.friction[0]
    assert bool(watch(model(), run.effort, run.outputs)[0]) == found


@pytest.mark.parametrize('joint', range(4))
def test_the_promised_sudden_bias_is_found_in_time(joint):
    detectable, run = model().calibration.detectable, simulated(4)[2]
    effort = run.effort.copy()
    effort[300:, joint] += detectable.sudden_bias[joint]
    first = watch(model(), effort, run.outputs)[0][0]
    assert 300 <= first.start <= 300 + detectable.sudden_bias_samples[joint]
