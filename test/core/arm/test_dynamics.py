"""The rigid-body terms, against Pinocchio."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ddinv_ros.core.families.arm.chain import Chain, transforms
from ddinv_ros.core.families.arm.dynamics import Motion, point_mass, pseudo_inertias

pin = pytest.importorskip('pinocchio')


def random_tree(seed):
    """Return one robot as Pinocchio's model, and as a chain whose joints are shuffled."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 9))
    parents = [rng.integers(-1, j) if seed % 2 else j - 1 for j in range(count)]
    rotations = Rotation.from_rotvec(rng.normal(size=(count, 3))).as_matrix()
    axes = Rotation.from_rotvec(2 * rng.normal(size=(count, 3))).apply([0, 0, 1])
    placements = transforms(rotations, 0.4 * rng.normal(size=(count, 3)))
    chain = Chain(np.array(parents), placements, axes, rng.random(count) < 0.3, rng.normal(0, 6, 3))
    model, parameters = pin.Model(), np.zeros((count, 10))
    model.gravity.linear = chain.gravity
    for j in range(count):
        kind = (
            pin.JointModelPrismaticUnaligned if chain.slides[j] else pin.JointModelRevoluteUnaligned
        )
        model.addJoint(int(parents[j]) + 1, kind(axes[j]), pin.SE3(placements[j]), f'joint{j}')
        for mass, place in zip(rng.random(5), 0.3 * rng.normal(size=(5, 3)), strict=True):
            body = pin.Inertia(mass, place, np.zeros((3, 3)))
            model.appendBodyToJoint(j + 1, body, pin.SE3.Identity())
            parameters[j] += point_mass(mass, place)
    order = rng.permutation(count)
    return model, order, chain.keeping(order), parameters[order], rng.normal(0, 2, (3, count, 4))


@pytest.mark.parametrize('seed', range(20))
def test_efforts_and_regressor_match_pinocchio(seed):
    model, order, chain, parameters, state = random_tree(seed)
    data = model.createData()
    expected = np.array([pin.rnea(model, data, *one).copy() for one in state.transpose(2, 0, 1)])
    motion = Motion(chain, *state[:, order])
    for found in (
        motion.efforts(pseudo_inertias(parameters)),
        motion.regressor() @ parameters.ravel(),
        sum(motion.link_regressor(link) @ row for link, row in enumerate(parameters)),
    ):
        np.testing.assert_allclose(found, expected.T[order], atol=1e-9)


@pytest.mark.parametrize('seed', range(6))
def test_levers_match_the_jacobian_of_pinocchio(seed):
    model, order, chain, _, state = random_tree(seed)
    data, place = model.createData(), np.array([0.1, -0.2, 0.3])
    pin.computeJointJacobians(model, data, state[0, :, 0].copy())
    point = pin.SE3(np.eye(3), place)
    expected = pin.getFrameJacobian(model, data, int(order[0]) + 1, point, pin.LOCAL_WORLD_ALIGNED)
    found = Motion(chain, *state[:, order]).levers(0)[:, 0] @ np.append(place, 1)
    np.testing.assert_allclose(found, expected.reshape(6, -1)[:3].T[order], atol=1e-9)


@pytest.mark.parametrize('seed', range(6))
def test_length_slopes_match_small_steps(seed):
    _, _, chain, parameters, state = random_tree(seed)
    inertias, step = (
        pseudo_inertias(parameters),
        np.random.default_rng(0).normal(size=(len(chain), 3)),
    )
    shift = transforms(np.zeros((3, 3)), 1e-4 * step) - np.diag([0, 0, 0, 1])
    more, less = (
        Motion(replace(chain, placements=chain.placements + sign * shift), *state).efforts(inertias)
        for sign in (1, -1)
    )
    slopes = Motion(chain, *state).length_slopes(inertias)
    np.testing.assert_allclose(slopes @ step.ravel(), (more - less) / 2e-4, atol=1e-5)
