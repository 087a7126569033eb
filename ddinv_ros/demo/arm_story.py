"""A simulated arm that is pushed, loaded and weakened, recorded as /joint_states alone."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from ddinv_ros.core.arrays import Array
from ddinv_ros.demo.arm import Event, SimulatedArm
from ddinv_ros.demo.rover import PERIOD, START

STORY = (
    'it is pushed with 20 N beyond the elbow from 2 s to 3 s, carries 1 kg from 6 s to 10 s,\n'
    '   and loses 30% of the torque in its shoulder from 13 s to 16 s'
)

_JOINTS = ['base', 'shoulder', 'elbow', 'wrist']
_HEALTHY_SECONDS, _FAULTY_SECONDS = 60, 19


def record(path: Path, *, faulty: bool) -> Array:
    """Write a bag, and return the (samples, joints) efforts that its motion needs."""
    arm = SimulatedArm.random(len(_JOINTS), np.random.default_rng(1))
    events = (
        Event(2, 3, link=2, place=arm.ends[2] + [0.15, 0, 0], force=np.array([12.0, 16.0, 0.0])),
        Event(6, 10, place=arm.ends[-1], mass=1.0),
        Event(13, 16, link=1, loss=0.3),
    )
    seconds = _FAULTY_SECONDS if faulty else _HEALTHY_SECONDS
    run = arm.run(seconds, 1e9 / PERIOD, np.random.default_rng(int(faulty)), events * faulty)

    store, kind = get_typestore(Stores.ROS2_HUMBLE), 'sensor_msgs/msg/JointState'
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        connection = writer.add_connection('/joint_states', kind, typestore=store)
        for index, (effort, position, velocity) in enumerate(
            zip(*map(np.ascontiguousarray, run), strict=True)
        ):
            stamp = START + index * PERIOD
            time = store.types['builtin_interfaces/msg/Time'](*divmod(stamp, 10**9))
            header = store.types['std_msgs/msg/Header'](time, 'base_link')
            message = store.types[kind](header, _JOINTS, position, velocity, effort)
            writer.write(connection, stamp, store.serialize_cdr(message, kind))
    return arm.run(seconds, 1e9 / PERIOD, np.random.default_rng(int(faulty))).effort
