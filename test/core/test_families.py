"""What the monitor relies on, checked for every family of models."""

from functools import cache

import numpy as np
import pytest

from ddinv_ros import Model
from ddinv_ros.core.families.interface import with_history
from ddinv_ros.core.families.registry import FAMILIES, family_of
from ddinv_ros.core.monitor.records import COMPARED
from test.core.arm import test_monitor as arm
from test.helpers import robot
from test.helpers.oracles import experiment
from test.helpers.run import robot_model
from test.helpers.scenarios import as_samples, watch


@cache
def _linear():
    return robot_model(), *experiment(robot.PLANT, np.random.default_rng(1), 1000, 0.01, 0.9)


@cache
def _arm():
    run = arm.simulated(4)[2]
    return arm.model(), run.effort, run.outputs


CASES = {'linear': _linear, 'arm': _arm}


@pytest.fixture(params=CASES)
def case(request):
    """A model, and the commands and outputs of a healthy run that it has not seen."""
    return CASES[request.param]()


def residuals_of(model, commands, outputs):
    family = family_of(model)
    return family.residuals(with_history(as_samples(model, commands, outputs), family.history))


def test_every_family_is_tried_here():
    assert {type(family_of(make()[0])) for make in CASES.values()} == set(FAMILIES)


def test_healthy_residuals_are_compared_and_no_larger_than_their_deviation(case):
    residuals, inputs = residuals_of(*case).rows(slice(200, None)), len(case[0].inputs)
    assert {field.shape for field in residuals} == {(800, len(family_of(case[0]).spread))}
    assert (residuals.validity[:, :inputs] == COMPARED).mean() > 0.9
    scaled = (residuals.value / residuals.deviation)[:, :inputs]
    assert np.sqrt(np.nanmean(scaled**2)) < 1.5


def test_residuals_need_no_more_than_the_stated_history(case):
    family, frame = family_of(case[0]), as_samples(*case)
    whole = residuals_of(*case).rows(slice(900, 920))
    part = family.residuals(frame.rows(slice(900 - family.history, 920)))
    for ours, theirs in zip(part, whole, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8)


def test_a_missing_reading_is_never_compared(case):
    model, commands, outputs = case
    outputs = outputs.copy()
    outputs[500] = np.nan
    validity = residuals_of(model, commands, outputs).validity
    assert (validity[500, : len(model.inputs)] != COMPARED).all()


def test_the_stated_effect_of_a_fault_is_what_the_residuals_show(case):
    model, applied, outputs = case
    family = family_of(model)
    fault = 0.2 * family.spread[0] * (np.arange(len(applied)) > 500)
    commands = applied - np.outer(fault, np.arange(applied.shape[1]) == 0)
    shown = residuals_of(model, commands, outputs).value - residuals_of(*case).value
    stated = family.effect(commands, 0, fault)
    np.testing.assert_allclose(
        stated[-600:] / family.spread, shown[-600:] / family.spread, atol=0.01
    )


def test_a_healthy_run_raises_nothing(case):
    assert watch(*case)[0] == []


def test_an_actuator_that_does_half_is_found_named_and_sized(case):
    model, applied, outputs = case
    commands = applied.copy()
    commands[400:, 1] *= 2
    fault = watch(model, commands, outputs)[0][0]
    assert (fault.channel, fault.kind) == (model.inputs[1], 'loss_of_effectiveness')
    assert fault.size == pytest.approx(0.5, abs=0.05)


def test_a_frozen_sensor_is_named(case):
    model, commands, outputs = case
    outputs, joints = outputs.copy(), len(model.inputs)
    frozen = [1, 1 + joints] if model.arm else [1]
    outputs[400:, frozen] = outputs[400, frozen]
    faults = watch(model, commands, outputs)[0]
    assert (model.outputs[1], 'sensor_frozen') in [(fault.channel, fault.kind) for fault in faults]


def test_a_saved_model_gives_the_same_residuals(case, tmp_path):
    case[0].save(tmp_path / 'model.npz')
    again = residuals_of(Model.load(tmp_path / 'model.npz'), *case[1:])
    for ours, theirs in zip(again, residuals_of(*case), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)
