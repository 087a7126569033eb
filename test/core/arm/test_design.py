"""Arms are learned whatever their units, order and mounting; other machines are passed over."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from ddinv_ros import Estimator, Model
from ddinv_ros.core.errors import FitError, ModelError
from ddinv_ros.core.families.arm.joints import Robot, find_joints
from test.core.arm.arms import RATE, designed, error, experiments, fitted, simulated


def rebuilt(joints, **changes):
    """Return two runs of an arm with another chain."""
    arm, rng = simulated(joints)[0], np.random.default_rng(1)
    arm = replace(arm, chain=replace(arm.chain, **changes))
    return arm, arm.run(40, RATE, rng), arm.run(10, RATE, rng)


def robot_of(chain, **more):
    names = tuple(f'axis_{letter}' for letter in 'abcdefg'[: len(chain)])
    return Robot(chain, names, names, 'robot.urdf', **more)


def test_the_chain_is_found_with_its_lengths():
    arm, model = fitted(4)
    test = simulated(4)[2]
    assert error(model, test.effort, test.outputs) < 0.03
    assert model.arm.chain.parents.tolist() == arm.chain.parents.tolist()
    assert model.arm.in_kilograms


def test_currents_degrees_and_any_order_of_joints_need_no_velocities():
    _, train, test = simulated(3)
    order, gains = [2, 0, 1], np.array([0.5, -0.1, 0.2])
    (u, y), (test_u, test_y) = (
        (run.effort[:, order] * gains, np.degrees(run.position[:, order])) for run in (train, test)
    )
    model = designed(u, y).candidate.model
    assert error(model, test_u, test_y) < 0.03
    assert model.arm.chain.parents.tolist() == [2, -1, 1]
    np.testing.assert_allclose(model.arm.gains / model.arm.gains[0], gains / gains[0], rtol=0.05)
    assert not model.arm.in_kilograms


@pytest.mark.parametrize('gravity', [(0, 9.81, 0), (5.0, 0, -8.44), (0, 0, 0)])
@pytest.mark.parametrize('with_urdf', [False, True])
def test_gravity_may_point_anywhere_or_be_left_out_of_the_efforts(gravity, with_urdf):
    _, train, test = rebuilt(2, gravity=np.array(gravity, dtype=float))
    robot = robot_of(simulated(2)[0].chain) if with_urdf else None
    model = designed(train.effort, train.outputs, robot).candidate.model
    assert error(model, test.effort, test.outputs) < 0.04


def test_axes_at_odd_angles_are_found():
    axes = Rotation.from_rotvec([[0, 0, 0], [0.3, 0.2, 0], [-0.2, 0.4, 0]]).apply([0, 0, 1])
    _, train, test = rebuilt(3, axes=axes)
    model = designed(train.effort, train.outputs).candidate.model
    assert error(model, test.effort, test.outputs) < 0.03


def test_a_tree_with_a_slide_is_matched_by_name():
    arm, train, test = rebuilt(4, parents=np.array([-1, 0, 1, 1]), slides=np.arange(4) == 3)
    order = [3, 1, 0, 2]
    names = [f'/joint_states:effort[axis_{"abcd"[joint]}]' for joint in order]
    outputs = [name.replace('effort', 'position') for name in sorted(names)]
    design = designed(
        train.effort[:, order], train.position, robot_of(arm.chain), inputs=names, outputs=outputs
    )
    assert error(design.candidate.model, test.effort[:, order], test.position) < 0.03
    assert not design.if_kept


def test_a_urdf_of_other_joints_is_refused_unless_it_only_came_with_the_bag():
    arm, train, _ = simulated(2)
    names = {'inputs': ['effort_hip', 'effort_knee']}
    with pytest.raises(FitError, match=r'\(axis_a, axis_b\) do not match effort_hip, effort_knee'):
        designed(train.effort, train.outputs, robot_of(arm.chain), **names)
    design = designed(train.effort, train.outputs, robot_of(arm.chain, demanded=False), **names)
    assert design.candidate
    assert 'was not used' in design.if_kept[0]


def test_the_model_holds_beyond_the_poses_and_speeds_of_training():
    arm, rng = simulated(3)[0], np.random.default_rng(2)
    train, test = arm.run(40, RATE, rng, travel=0.5), arm.run(10, RATE, rng, travel=2.0)
    model = designed(train.effort, train.outputs).candidate.model
    assert error(model, test.effort, test.outputs) < 0.05


def test_a_joint_that_stood_still_is_named_and_not_trusted():
    arm, rng = simulated(3)[0], np.random.default_rng(2)
    train, test = arm.run(40, RATE, rng, travel=np.array([1, 1, 0])), arm.run(10, RATE, rng)
    design = designed(train.effort, train.outputs)
    assert 'too little motion of joint 3:' in design.if_kept[0]
    model = design.candidate.model
    missed = (model.reconstruct(test.outputs) - test.effort)[model.past : -model.lookahead or None]
    noise = np.sqrt(np.nanmean((model.reconstruct(train.outputs) - train.effort) ** 2, axis=0))
    uncertainty = model.arm.uncertainty(test.outputs)
    assert np.abs(missed / noise).max() > 20
    assert (
        np.mean(np.abs(missed) < 4 * np.hypot(noise, uncertainty.spread) + uncertainty.band) > 0.99
    )


def test_only_a_joint_at_rest_has_a_dead_zone_for_its_friction():
    arm, model = fitted(2)
    y = np.array([np.pi / 2, 0, 0, 0.5])
    y = y + np.outer(np.arange(model.window), [0, 0.5 / RATE, 0, 0])
    band = model.arm.uncertainty(y).band[0]
    np.testing.assert_allclose(band, [1.3 * arm.friction[0], 0], rtol=0.2, atol=1e-9)


@pytest.mark.parametrize(
    'window', [{'lookahead': 0}, {'past': 30, 'lookahead': 20}, {'rate': None}]
)
def test_a_given_window_is_kept_and_the_rate_is_not_needed(window):
    _, train, test = simulated(2)
    model = designed(train.effort, train.outputs, **window).candidate.model
    assert {name: getattr(model, name) for name in window} == window
    assert error(model, test.effort, test.outputs) < 0.05


def test_a_slow_linear_plant_is_passed_over():
    rng = np.random.default_rng(0)
    u = lfilter([0.1], [1, -0.97], rng.normal(size=(4000, 3)), axis=0)
    y = lfilter([0.003], [1, -1.9, 0.903], u @ rng.normal(size=(3, 3)), axis=0)
    assert find_joints(experiments(u, y), RATE)
    assert designed(u, y + 1e-3 * rng.normal(size=y.shape)).candidate is None


@pytest.mark.parametrize(
    ('inputs', 'outputs', 'columns'),
    [
        (None, None, [2, 3, 0, 1]),
        (None, None, [0, 2, 1, 3]),
        (['tau_hip', 'tau_knee'], ['dq_knee', 'q_knee', 'q_hip', 'dq_hip'], [3, 1, 0, 2]),
    ],
)
def test_outputs_are_matched_to_joints_by_name_or_by_layout(inputs, outputs, columns):
    train = simulated(2)[1]
    joints = find_joints(
        experiments(train.effort, train.outputs[:, columns], inputs, outputs), RATE
    )
    assert [columns[output] for output in (*joints.positions, *joints.velocities)] == [0, 1, 2, 3]


def test_a_saved_arm_gives_the_same_estimates_sample_by_sample(tmp_path):
    model, y = fitted(4)[1], simulated(4)[2].outputs[:700]
    y[300, 2] = np.nan
    model.save(tmp_path / 'arm.npz')
    estimator = Estimator(Model.load(tmp_path / 'arm.npz'))
    steps = [np.full(4, np.nan) if (u := estimator.step(row)) is None else u for row in y]
    np.testing.assert_allclose(
        steps[model.lookahead :], model.reconstruct(y)[: len(y) - model.lookahead], atol=1e-9
    )


@pytest.mark.parametrize(
    ('key', 'value'),
    [('chain.parents', [1, 0]), ('chain.parents', [-1, 2]), ('gauge.channels', np.full((4, 2), 4))],
)
def test_a_damaged_arm_is_refused(tmp_path, key, value):
    path = tmp_path / 'arm.npz'
    fitted(2)[1].save(path)
    np.savez(path, **{**np.load(path), f'arm.{key}': value})
    with pytest.raises(ModelError, match="the arm's"):
        Model.load(path)
