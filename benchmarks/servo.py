"""An arm under feedback control, simulated by Pinocchio, and momentum observers on it."""

import numpy as np
import pinocchio as pin
from scipy.signal import lfilter

from ddinv_ros.core.families.arm.dynamics import pseudo_inertias
from ddinv_ros.demo.arm import Run, wander

RATE, SUBSTEPS = 250.0, 4
BANDWIDTH = 25.0  # Of the servo, in rad/s.
OBSERVER_GAIN = 50.0  # In 1/s.


def pinocchio_model(arm, mass_factors=1.0):
    model = pin.Model()
    factors = np.broadcast_to(mass_factors, len(arm.chain))
    for joint, matrix in enumerate(pseudo_inertias(arm.inertias)[:, 0]):
        model.addJoint(joint, pin.JointModelRZ(), pin.SE3(arm.chain.placements[joint]), f'j{joint}')
        mass, centre = matrix[3, 3], matrix[:3, 3] / matrix[3, 3]
        spread = matrix[:3, :3] - mass * np.outer(centre, centre)
        rotational = np.trace(spread) * np.eye(3) - spread
        body = pin.Inertia(factors[joint] * mass, centre, factors[joint] * rotational)
        model.appendBodyToJoint(joint + 1, body, pin.SE3.Identity())
    model.armature = 0.1 * arm.friction
    return model


def friction(arm, speed, load):
    """Dry friction that grows with the load and peaks at low speed, and viscous friction."""
    dry = arm.friction * (1 + 0.2 * np.exp(-np.abs(speed) / 0.1)) + 0.03 * np.abs(load)
    return dry * np.tanh(speed / 0.02) + 0.8 * arm.friction * speed


def servo_run(arm, seconds, rng, event=None):
    """Follow a random motion by computed torque. The controller knows of no event or friction."""
    count, samples = len(arm.chain), round(seconds * RATE)
    plan = wander(count, np.arange(samples) / RATE, rng).transpose(2, 0, 1)
    nominal, loaded = pinocchio_model(arm), pinocchio_model(arm)
    link = event.link % count + 1 if event else 0
    if event and event.mass:
        payload = pin.Inertia(event.mass, event.place, event.mass * 0.03**2 * np.eye(3))
        loaded.appendBodyToJoint(link, payload, pin.SE3.Identity())
    data, step = nominal.createData(), 1 / RATE / SUBSTEPS
    noise = rng.normal(size=(samples, 3, count)) * [[1], [2e-5], [1e-3]]
    noise[:, 0] *= 0.03 * arm.friction
    log, (q, v, _) = np.empty_like(noise), plan[0].copy()
    for index, (target, speed, acceleration) in enumerate(plan):
        seen_q, seen_v = q + noise[index, 1], v + noise[index, 2]
        wanted = acceleration + BANDWIDTH * (BANDWIDTH * (target - seen_q) + 2 * (speed - seen_v))
        command = pin.rnea(nominal, data, seen_q, seen_v, wanted).copy()
        log[index] = command + noise[index, 0], seen_q, seen_v
        model = nominal
        if event and event.start <= index / RATE < event.end:
            model, point = loaded, pin.SE3(np.eye(3), event.place)
            command[link - 1] *= 1 - event.loss
            pin.computeJointJacobians(model, data, q)
            jacobian = pin.getFrameJacobian(model, data, link, point, pin.LOCAL_WORLD_ALIGNED)
            command += event.force @ jacobian[:3]
        load = pin.nonLinearEffects(model, data, q, v).copy()
        for _ in range(SUBSTEPS):
            change = step * pin.aba(model, data, q, v, command - friction(arm, v, load))
            q, v = q + step * (v + change / 2), v + change
    return Run(*log.transpose(1, 0, 2))


def momentum_observer(arm, run, mass_factors=1.0):
    """Return the observer's external torques. It is given the true friction."""
    model = pinocchio_model(arm, mass_factors)
    data = model.createData()
    momenta, rates = np.empty((2, *run.effort.shape))
    for index, (q, v) in enumerate(zip(run.position, run.velocity, strict=True)):
        momenta[index] = pin.crba(model, data, q) @ v
        resisted = friction(arm, v, pin.nonLinearEffects(model, data, q, v))
        rates[index] = v @ pin.computeCoriolisMatrix(model, data, q, v) - resisted
        rates[index] -= pin.computeGeneralizedGravity(model, data, q)
    unexplained = np.diff(momenta, axis=0) * RATE - run.effort[:-1] - (rates[1:] + rates[:-1]) / 2
    pole = np.exp(-OBSERVER_GAIN / RATE)
    return lfilter([1 - pole], [1, -pole], np.vstack([0 * momenta[0], unexplained]), axis=0)
