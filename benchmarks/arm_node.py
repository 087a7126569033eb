"""The node's CPU time for an arm of 7 joints at 1 kHz, beside a relay that does nothing."""

import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from benchmarks.driver import CYCLE, Driver
from benchmarks.node import PERIOD, RATE, SECONDS, TURN, TURNS, measure
from benchmarks.tables import print_table
from ddinv_ros.demo.arm import Event, SimulatedArm
from ddinv_ros.ros.loopback import confine_to_loopback
from ddinv_ros.ros.runtime import running_ros
from test.helpers.bags import ROS2
from test.helpers.live import node_command, process, wait_until
from test.helpers.scenarios import quiet_fit

JOINTS = [f'joint_{number}' for number in range(7)]
JOINT_STATE = 'sensor_msgs/msg/JointState'


class ArmRig:
    """One run of an arm, in the form that the driver takes. The node reads only /joint_states."""

    def __init__(self, run):
        self._run = run
        # The driver adds a linear plant's answer to the recorded outputs, and an arm has none.
        self.plant = SimpleNamespace(simulate=lambda u: np.zeros((len(u), 2 * len(JOINTS))))

    def record(self, samples, seed):
        return np.ascontiguousarray(self._run.effort[:samples]), self._run.outputs[:samples]

    def messages(self, stamp, u, y):
        time = ROS2.types['builtin_interfaces/msg/Time'](*divmod(stamp, 10**9))
        header = ROS2.types['std_msgs/msg/Header'](time, '')
        state = ROS2.types[JOINT_STATE](header, JOINTS, *np.split(y, 2), u)
        return [bytes(ROS2.serialize_cdr(state, JOINT_STATE))] * 2


def figures(model, path, run):
    driver, relay_driver = (Driver(ArmRig(run), namespace) for namespace in ('', 'relay'))
    delay, relay_command = model.lookahead * PERIOD, [sys.executable, '-m', 'benchmarks.relay']
    with process(node_command(model_path=path)) as node, process(relay_command) as relay:
        wait_until(driver.health)
        driver.connect(commands=False)
        relay_driver.connect(commands=False)
        turns = [
            (measure(driver, node, delay, TURN)[0], measure(relay_driver, relay, 0, TURN)[0])
            for _ in range(TURNS)
        ]
        lost = measure(driver, node, delay, SECONDS)[3]
    driver.close()
    relay_driver.close()
    ours, theirs = np.median(turns, axis=0)
    return [f'{ours / theirs:.2f} ({ours:.0f} and {theirs:.0f} µs)', lost]


def main():
    rng = np.random.default_rng(0)
    arm = SimulatedArm.random(len(JOINTS), rng)
    train = arm.run(30, RATE, rng)
    effort, position, velocity = (
        [f'/joint_states:{field}[{joint}]' for joint in JOINTS] for field in train._fields
    )
    model = quiet_fit(
        train.effort, train.outputs, inputs=effort, outputs=position + velocity, rate=RATE
    )
    cases = {'healthy': (), 'with a payload': (Event(0, place=arm.ends[-1], mass=1.0),)}
    with running_ros(), tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder, 'arm.npz'))
        rows = [
            [name, *figures(model, path, arm.run(CYCLE / RATE, RATE, rng, events))]
            for name, events in cases.items()
        ]
    header = ['7 joints at 1 kHz', 'CPU a sample, over the relay', f'estimates lost in {SECONDS} s']
    print_table('Node, for an arm', header, rows)


if __name__ == '__main__':
    confine_to_loopback()
    main()
