"""Feeds a node at a steady rate, and times its answers, with as little work as it can."""

import struct
import time

import rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool

from test.helpers.live import wait_until

CYCLE = 60_000  # Samples, after which the motion repeats.
STAMP = struct.Struct('<iI')  # A serialised JointState has it from byte 4.


class Driver:
    def __init__(self, rig, namespace=''):
        u, _ = rig.record(CYCLE, seed=1)
        y = rig.plant.simulate(u[[*range(-1000, 0), *range(CYCLE)]])[1000:]
        y += rig.record(CYCLE, seed=1)[1] - rig.plant.simulate(u)
        self._samples = [rig.messages(0, *sample) for sample in zip(u, y, strict=True)]
        self._node = node = rclpy.create_node('driver', namespace=namespace)
        self._answers = node.create_subscription(
            JointState, 'ddinv/inputs_stamped', print, 100_000, raw=True
        )
        latched = QoSProfile(depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._healthy = node.create_subscription(Bool, 'ddinv/healthy', print, latched)
        self._publishers = []
        self._index = 0

    def connect(self, commands=True):
        """Make the publishers anew, as a driver that restarts does."""
        for publisher in self._publishers:
            self._node.destroy_publisher(publisher)
        self._publishers = [
            self._node.create_publisher(JointState, topic, 1000)
            for topic in ('commands', 'joint_states')
        ]
        wait_until(
            lambda: all(p.get_subscription_count() for p in self._publishers[not commands :])
        )
        time.sleep(1)

    def run(self, samples, rate, first_stamp, period=1_000_000):
        """Send samples. Returns when each stamp was sent, and when each was answered."""
        sent, answered = {}, {}
        began = time.perf_counter()
        for count in range(samples):
            time.sleep(max(began + count / rate - time.perf_counter(), 0))
            stamp = first_stamp + count * period
            head = b'\0\1\0\0' + STAMP.pack(*divmod(stamp, 10**9))
            command, sensors = (head + data[12:] for data in self._samples[self._index % CYCLE])
            self._index += 1
            self._publishers[0].publish(command)
            sent[stamp] = time.time_ns()
            self._publishers[1].publish(sensors)
            self._collect(answered)
        self.achieved_rate = samples / (time.perf_counter() - began)
        time.sleep(0.5)
        self._collect(answered)
        return sent, answered

    def health(self):
        """Return what ~/healthy has said since the last call."""
        return [message.data for message, _ in self._taken(self._healthy)]

    def close(self):
        self._node.destroy_node()

    def _collect(self, answered):
        # DDS notes when the answer was sent, so this thread need not be waiting for it.
        for data, info in self._taken(self._answers):
            seconds, nanoseconds = STAMP.unpack_from(data, 4)
            answered[seconds * 10**9 + nanoseconds] = info['source_timestamp']

    @staticmethod
    def _taken(subscription):
        with subscription.handle:
            while taken := subscription.handle.take_message(
                subscription.msg_type, subscription.raw
            ):
                yield taken
