"""A subscription follows its publishers, over DDS."""

import time
from importlib.util import find_spec

import pytest

pytestmark = pytest.mark.live

if find_spec('rclpy'):
    import rclpy
    from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
    from std_msgs.msg import Int32

    from ddinv_ros.ros.runtime import running_ros
    from ddinv_ros.ros.subscriptions import LateSubscription


class Topic:
    """Publishers, and a node that follows them."""

    def __init__(self):
        self.node, self.sender = rclpy.create_node('follower'), rclpy.create_node('sender')
        self.heard = []

    def follow(self, depth=100):
        def take(message):
            self.heard.append(message.data)

        self.late = LateSubscription(self.node, '/drive', take, QoSProfile(depth=depth), held=True)

    def publisher(self, qos=10):
        return self.sender.create_publisher(Int32, '/drive', qos)

    def latched(self):
        return self.publisher(QoSProfile(depth=5, durability=DurabilityPolicy.TRANSIENT_LOCAL))

    def settle(self, count=0):
        """Wait for this many messages, and then for any that should not come."""
        deadline, quiet = time.monotonic() + 30, None
        while not quiet or time.monotonic() < quiet:
            assert time.monotonic() < deadline, self.heard
            self.late.poll()
            rclpy.spin_once(self.node, timeout_sec=0.02)
            if not quiet and len(self.heard) >= count and self.late.connected:
                quiet = time.monotonic() + 0.25
        return self.heard


@pytest.fixture
def topic():
    with running_ros():
        topic = Topic()
        yield topic
        topic.node.destroy_node()
        topic.sender.destroy_node()


def test_latched_and_volatile_commands_are_each_heard_once(topic, capfd):
    latched = topic.latched()
    latched.publish(Int32(data=0))
    latched.publish(Int32(data=1))
    topic.follow()
    assert topic.settle(1) == [1]
    volatile = topic.publisher()
    volatile.publish(Int32(data=2))
    assert topic.settle(2) == [1, 2]
    latched.publish(Int32(data=3))
    assert topic.settle(3) == [1, 2, 3]
    volatile.publish(Int32(data=4))
    topic.settle(4)
    topic.sender.destroy_publisher(volatile)
    assert topic.settle() == [1, 2, 3, 4]  # The latched 3 must not come back.
    topic.latched().publish(Int32(data=5))
    assert topic.settle(5) == [1, 2, 3, 4, 5]
    assert 'incompatible' not in ''.join(
        line for line in capfd.readouterr().err.splitlines() if 'follower' in line
    )


def test_a_reliable_subscription_gives_way_to_a_best_effort_publisher(topic):
    def reliability():
        topic.settle()
        (subscription,) = topic.node.subscriptions
        return subscription.qos_profile.reliability.name

    topic.publisher()
    topic.follow()
    assert reliability() == 'RELIABLE'
    lossy = topic.publisher(qos_profile_sensor_data)
    assert reliability() == 'BEST_EFFORT'
    lossy.publish(Int32(data=7))
    assert topic.settle(1) == [7]
    topic.sender.destroy_publisher(lossy)
    assert reliability() == 'RELIABLE'


def test_a_queue_deeper_than_fast_dds_keeps_is_cut_with_a_warning(topic, capfd):
    topic.publisher()
    topic.follow(depth=100_000)
    topic.settle()
    assert [s.qos_profile.depth for s in topic.node.subscriptions] == [5000]
    assert 'at most 5000' in capfd.readouterr().err


def test_a_latched_stop_does_not_hide_later_commands_from_the_node(robot_model):
    import numpy as np

    from test.helpers.live import Probe, node_command, process
    from test.helpers.robot import FLAWS, INPUTS, drive

    def twists(samples, speed):
        messages = drive(samples, commands=np.full((samples, 2), speed)).messages
        return FLAWS['twist without header'][0](messages)

    command = node_command(
        '--log-level', 'ddinv:=debug', model_path=robot_model, events_executor=False
    )
    with Probe() as probe, process(command) as node:
        probe.await_node()
        probe.play(
            twists(1, 0.0)[:1], QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        )
        latched = probe.publishers.pop('/cmd_vel')
        probe.play(twists(150, 1.0))
        probe.await_level(f'actuator {INPUTS[0]}', 'OK')
        assert probe.faults() == []
        assert latched.get_subscription_count() == 2
        assert not probe.set('events_executor', True).successful
    assert 'SingleThreadedExecutor' in node.log
