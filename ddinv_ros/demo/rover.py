"""A simulated two-wheeled rover, recorded to a bag as a real one would be."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from ddinv_ros.core.arrays import Array, recurse
from ddinv_ros.demo.plants import LinearPlant

START, PERIOD = 1_700_000_000 * 10**9, 10_000_000

_JOINTS = ['left', 'right']
_HEALTHY_SAMPLES, _FAULTY_SAMPLES = 6000, 1200
_FAULT, _LOSS = slice(500, 900), 0.4
STORY = (
    f'the left motor loses {_LOSS:.0%} of its torque from {_FAULT.start * PERIOD / 1e9:g} s '
    f'to {_FAULT.stop * PERIOD / 1e9:g} s'
)

# The states are the wheel speeds, which the chassis couples.
_PLANT = LinearPlant(
    A=np.array([[0.95, 0.02], [0.02, 0.95]]),
    B=np.array([[0.9, -0.15], [-0.15, 0.9]]),
    C=np.array([[1, 0], [0, 1], [-0.2, 0.2]]),
    D=np.zeros((3, 2)),
)
_SENSOR_NOISE = (0.03, 0.03, 0.01)


def record(path: Path, *, faulty: bool) -> Array:
    """Write a bag, and return the (samples, 2) torques that really acted."""
    rng = np.random.default_rng(int(faulty))
    samples = _FAULTY_SAMPLES if faulty else _HEALTHY_SAMPLES
    wander = recurse(0.97 * np.eye(2), 0.08 * rng.normal(size=(samples, 2)), np.zeros((1, 2)))
    commands = 0.3 + wander
    applied = commands.copy()
    if faulty:
        applied[_FAULT, 0] *= 1 - _LOSS
    sensors = _PLANT.simulate(applied) + _SENSOR_NOISE * rng.normal(size=(samples, 3))

    store = get_typestore(Stores.ROS2_HUMBLE)
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        connections: dict[str, Any] = {}
        for index, (command, reading) in enumerate(zip(commands, sensors, strict=True)):
            stamp = START + index * PERIOD
            for topic, message in _messages(store.types, stamp, command, reading).items():
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=store)
                writer.write(connections[topic], stamp, store.serialize_cdr(message, kind))
    return applied


def _messages(types: Any, stamp: int, command: Array, reading: Array) -> dict[str, Any]:
    time = types['builtin_interfaces/msg/Time'](*divmod(stamp, 10**9))
    header = types['std_msgs/msg/Header'](time, 'base_link')
    joint_state, vector = types['sensor_msgs/msg/JointState'], types['geometry_msgs/msg/Vector3']
    level = types['geometry_msgs/msg/Quaternion'](0.0, 0.0, 0.0, 1.0)
    nothing, unknown = np.zeros(0), np.zeros(9)
    turning, gravity = vector(0.0, 0.0, reading[2]), vector(0.0, 0.0, 9.81)
    return {
        '/motor_commands': joint_state(header, _JOINTS, nothing, nothing, command),
        '/joint_states': joint_state(header, _JOINTS, nothing, reading[:2], nothing),
        '/imu': types['sensor_msgs/msg/Imu'](
            header, level, unknown, turning, unknown, gravity, unknown
        ),
    }
