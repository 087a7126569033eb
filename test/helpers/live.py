"""A real node in another process, and a probe that talks to it over DDS."""

import signal
import subprocess
import sys
import threading
import time
from collections import defaultdict
from contextlib import contextmanager

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray
from std_srvs.srv import SetBool, Trigger

from ddinv_ros.ros.runtime import message_class

LEVELS = {getattr(DiagnosticStatus, name): name for name in ('OK', 'WARN', 'ERROR')}


def node_command(*ros_arguments, **parameters):
    settings = [word for name, value in parameters.items() for word in ('-p', f'{name}:={value}')]
    return [sys.executable, '-m', 'ddinv_ros.ros.main', '--ros-args', *ros_arguments, *settings]


@contextmanager
def process(command, **options):
    """Run a command until the block ends, then check that Ctrl-C stops it cleanly."""
    child = subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    try:
        yield child
    finally:
        child.send_signal(signal.SIGINT)
        try:
            child.log = child.communicate(timeout=20)[0]
        finally:
            child.kill()
        print(child.log, file=sys.stderr)
    assert child.returncode == 0
    assert 'Traceback' not in child.log


def wait_until(condition, timeout=30):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, 'timed out'
        time.sleep(0.01)


class Probe:
    """Records everything that one node publishes."""

    def __init__(self, name='ddinv'):
        self.name = name
        self.context = rclpy.Context()
        rclpy.init(context=self.context)
        self.node = node = rclpy.create_node('probe', context=self.context)
        self.inputs, self.stamped, self.residuals, self.healthy = [], [], [], []
        self.statuses = defaultdict(list)
        self.events = []
        self.publishers = {}
        latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(Float64MultiArray, f'/{name}/inputs', self.inputs.append, 5000)
        node.create_subscription(JointState, f'/{name}/inputs_stamped', self.stamped.append, 5000)
        node.create_subscription(
            Float64MultiArray, f'/{name}/residuals', self.residuals.append, 5000
        )
        node.create_subscription(
            Bool, f'/{name}/healthy', lambda m: self.healthy.append(m.data), latched
        )
        node.create_subscription(DiagnosticArray, f'/{name}/faults', self.events.append, latched)
        node.create_subscription(DiagnosticArray, '/diagnostics', self._take, 100)
        self._executor = SingleThreadedExecutor(context=self.context)
        self._executor.add_node(node)
        self._running = True
        self._thread = threading.Thread(target=self._spin)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        self.node.destroy_node()
        rclpy.shutdown(context=self.context)

    def await_node(self):
        wait_until(lambda: self.statuses and self.healthy)
        time.sleep(0.3)  # The data topics match at about the same time.

    def latest(self, task):
        return self.statuses[task][-1]

    def await_level(self, task, level, words=''):
        wait_until(
            lambda: (
                self.statuses[task]
                and LEVELS[self.latest(task).level] == level
                and words in self.latest(task).message
            )
        )

    def levels(self, task):
        """Return the levels that a status has had, without repeats."""
        levels = [LEVELS[status.level] for status in self.statuses[task]]
        return [level for i, level in enumerate(levels) if not i or level != levels[i - 1]]

    def faults(self):
        return [s for history in self.statuses.values() for s in history if 'kind' in values(s)]

    def advertise(self, types, qos=1000):
        """Create publishers for {topic: type name}, and wait for the node to subscribe."""
        for topic, name in types.items():
            self.publishers[topic] = self.node.create_publisher(message_class(name), topic, qos)
        wait_until(lambda: all(self.publishers[topic].get_subscription_count() for topic in types))
        time.sleep(0.2)

    def send(self, timed):
        """Publish (seconds, topic, message or bytes) on time."""
        began = time.monotonic()
        for seconds, topic, message in timed:
            time.sleep(max(began + seconds - time.monotonic(), 0))
            self.publishers[topic].publish(message)

    def play(self, messages, qos=1000):
        """Publish the test robot's messages, timed as they were received."""
        from test.helpers.bags import serialised

        packed = [(m, *serialised(m)) for m in messages]
        self.advertise(
            {m.topic: kind for m, kind, _ in packed if m.topic not in self.publishers}, qos
        )
        first = messages[0].received
        self.send(((m.received - first) * 1e-9, m.topic, data) for m, _, data in packed)

    def call(self, service_type, name, request):
        client = self.node.create_client(service_type, f'/{self.name}/{name}')
        assert client.wait_for_service(30)
        future = client.call_async(request)
        wait_until(future.done)
        return future.result()

    def reset(self):
        assert self.call(Trigger, 'reset', Trigger.Request()).success

    def pause(self, paused):
        assert self.call(SetBool, 'pause', SetBool.Request(data=paused)).success

    def listen(self, kind, topic):
        """Return the list that a topic's messages will go to. It may be one of the node's."""
        name = topic if topic.startswith('/') else f'/{self.name}/{topic}'
        self.node.create_subscription(kind, name, (heard := []).append, 5000)
        return heard

    def set(self, name, value):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return self.call(SetParameters, 'set_parameters', request).results[0]

    def _take(self, message):
        for status in message.status:
            node, _, task = status.name.partition(': ')
            if node == self.name:
                self.statuses[task].append(status)

    def _spin(self):
        while self._running:
            self._executor.spin_once(timeout_sec=0.05)


def values(status):
    return {item.key: item.value for item in status.values}


def stamp(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
