"""A robot that prints `ready`, and then a line for each command that it would obey."""

import os
import sys
from contextlib import contextmanager
from types import SimpleNamespace


@contextmanager
def mock_robot(wrap=lambda *words: words, **variables):
    """Run one until the block ends. Then `obeyed` is the number of commands that it got."""
    from test.helpers.live import process

    result = SimpleNamespace()
    with process(wrap(sys.executable, os.path.abspath(__file__), **variables)) as child:
        while (line := child.stdout.readline()) != 'ready\n':
            assert line, 'the mock robot did not start'
        yield result
    result.obeyed = child.log.count('obeyed\n')


def main():
    from geometry_msgs.msg import TwistStamped
    from rclpy import create_node, spin
    from sensor_msgs.msg import Imu

    from ddinv_ros.ros.runtime import running_ros

    with running_ros():
        node = create_node('base_driver')
        node.create_subscription(TwistStamped, '/cmd_vel', lambda _: print('obeyed'), 1000)
        node.create_subscription(Imu, '/imu', lambda _: None, 10)
        print('ready', flush=True)
        spin(node)


if __name__ == '__main__':
    main()
