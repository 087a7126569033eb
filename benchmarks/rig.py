"""The simulated robots of the speed benchmarks, with JointState commands and sensors."""

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer

from ddinv_ros.demo.plants import PAPER_EXAMPLES
from test.helpers.bags import ROS2
from test.helpers.oracles import experiment, random_plant
from test.helpers.robot import START
from test.helpers.scenarios import quiet_fit

SIZES = {'2 x 2, past 10': (2, 2, 10), '6 x 12, past 40': (6, 12, 40)}
JOINT_STATE, IMAGE = 'sensor_msgs/msg/JointState', 'sensor_msgs/msg/CompressedImage'


class Rig:
    lookahead = 5

    def __init__(self, inputs, outputs, past):
        self.inputs, self.outputs, self.past = inputs, outputs, past
        rng = np.random.default_rng(0)
        self.plant = PAPER_EXAMPLES['stable'] if inputs == 2 else random_plant(rng, inputs, outputs)
        self.joints = [f'joint_{number}' for number in range(inputs)]

    def record(self, samples, seed=0, noise=0.01):
        return experiment(self.plant, np.random.default_rng(seed), samples, noise)

    def model(self, method, rate=None):
        fields = ('velocity', 'position')[: self.outputs // self.inputs]
        return quiet_fit(
            *self.record(20_000),
            method,
            self.past,
            self.lookahead,
            inputs=[f'/commands:effort[{joint}]' for joint in self.joints],
            outputs=[
                f'/joint_states:{field}[{joint}]' for field in fields for joint in self.joints
            ],
            rate=rate,
        )

    def messages(self, stamp, u, y):
        """Return the serialised (command, sensor) messages of one sample."""
        state, nothing = ROS2.types[JOINT_STATE], np.zeros(0)
        header = _header(stamp)
        command = state(header, self.joints, nothing, nothing, u)
        sensors = state(header, self.joints, y[self.inputs :], y[: self.inputs], nothing)
        return [bytes(ROS2.serialize_cdr(message, JOINT_STATE)) for message in (command, sensors)]

    def write_bag(self, path, samples, rate):
        """Write commands and sensors at `rate`, and one picture a second that nothing uses."""
        picture = ROS2.types[IMAGE](_header(START), 'jpeg', np.zeros(50_000, np.uint8))
        with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
            camera = writer.add_connection('/camera', IMAGE, typestore=ROS2)
            topics = [
                writer.add_connection(t, JOINT_STATE, typestore=ROS2)
                for t in ('/commands', '/joint_states')
            ]
            for index, sample in enumerate(zip(*self.record(samples, seed=1), strict=True)):
                stamp = START + index * 10**9 // rate
                for topic, data in zip(topics, self.messages(stamp, *sample), strict=True):
                    writer.write(topic, stamp, data)
                if index % rate == 0:
                    writer.write(camera, stamp, ROS2.serialize_cdr(picture, IMAGE))


def span(figures):
    """Return the range of a figure over several runs, as text."""
    figures = list(figures)
    low, high = min(figures), max(figures)
    ends = (f'{end:.2f}' if isinstance(end, float) else str(end) for end in (low, high))
    return ' to '.join(dict.fromkeys(ends))


def _header(stamp):
    time = ROS2.types['builtin_interfaces/msg/Time'](*divmod(stamp, 10**9))
    return ROS2.types['std_msgs/msg/Header'](time, '')
