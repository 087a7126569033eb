"""Simulated arms and their models, each fitted once."""

from functools import cache

import numpy as np

from ddinv_ros.core.design.experiments import Experiments
from ddinv_ros.core.families.arm.design import design_arm
from ddinv_ros.demo.arm import SimulatedArm

RATE = 100.0


@cache
def simulated(joints, seed=0):
    """Return an arm, a run to train on and one to test on."""
    rng = np.random.default_rng(seed)
    arm = SimulatedArm.random(joints, rng)
    train, test = arm.run(40, RATE, rng), arm.run(10, RATE, rng)
    for signal in (*train, *test):
        signal.setflags(write=False)  # Tests share them.
    return arm, train, test


def experiments(u, y, inputs=None, outputs=None):
    inputs = inputs or [f'u{index + 1}' for index in range(u.shape[1])]
    outputs = outputs or [f'y{index + 1}' for index in range(y.shape[1])]
    return Experiments.of([np.hstack([u, y])], inputs, outputs)


def designed(u, y, robot=None, rate=RATE, past=None, lookahead=None, **names):
    return design_arm(experiments(u, y, **names), rate, past, lookahead, robot, lambda *_: None)


@cache
def fitted(joints):
    """Return an arm and its model."""
    arm, train, _ = simulated(joints)
    return arm, designed(train.effort, train.outputs).candidate.model


def error(model, u, y):
    return np.mean(np.sqrt(np.nanmean((model.reconstruct(y) - u) ** 2, axis=0)) / u.std(axis=0))
