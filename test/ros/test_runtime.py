"""Stopping on a signal, wherever it comes."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.live

SIGNALLED_IN_A_CALLBACK = """
import signal, time, rclpy
from ddinv_ros.ros.runtime import running_ros, spin

def callback():
    timer.cancel()
    signal.raise_signal(signal.{name})
    time.sleep(0.05)
    print('finished', rclpy.ok())

with running_ros():
    node = rclpy.create_node('signalled')
    timer = node.create_timer(0.01, callback)
    spin(node, events_executor={events})
"""


@pytest.mark.parametrize('events', [True, False], ids=['events executor', 'default executor'])
@pytest.mark.parametrize('name', ['SIGINT', 'SIGTERM'])
def test_a_signal_lets_the_callback_finish(name, events):
    program = SIGNALLED_IN_A_CALLBACK.format(name=name, events=events)
    done = subprocess.run(
        [sys.executable, '-c', program], capture_output=True, text=True, timeout=30
    )
    assert done.stderr == ''
    assert done.stdout == 'finished True\n'
    assert done.returncode == 0


def test_only_an_error_that_ctrl_c_caused_is_passed_over():
    from ddinv_ros.ros.runtime import running_ros

    with running_ros():
        raise TypeError('unable to convert') from KeyboardInterrupt()
    with pytest.raises(TypeError), running_ros():
        raise TypeError('unable to convert')
