"""The measured data sets, which lie beside the checkout."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

SHARED = Path(__file__).resolve().parents[3] / 'shared' / 'data'
TURTLEBOT_FIT = (
    *('-u', '/cmd_vel:twist.linear.x', '/cmd_vel:twist.angular.z'),
    *('-y', '/joint_states:velocity[*]', '/imu:angular_velocity.z'),
    *('--end', '44', '--lookahead', '10'),
)


class DataSet(NamedTuple):
    name: str
    inputs: int
    lookahead: int
    skipped: int = 0
    target: float = 0.0

    def load(self, pattern):
        """Return lists of u and of y, one array for each file."""
        paths = sorted((SHARED / self.name).glob(pattern))
        tables = [np.loadtxt(path, delimiter=',', skiprows=1)[:, 1:] for path in paths]
        return [t[:, : self.inputs] for t in tables], [t[:, self.inputs :] for t in tables]


DATA_SETS = {
    data.name: data
    for data in (
        DataSet('mirror', 3, 20, 500, 0.105),
        DataSet('emps', 1, 20, 500, 0.13),
        DataSet('cd_arm', 2, 10, 200, 0.215),
        DataSet('turtlebot3', 2, 10, 200, 0.15),
        DataSet('kuka', 6, 20, 500, 0.75),
    )
}


def require(condition, reason):
    """Skip a test that cannot run here. In CI, where it must run, fail it."""
    import pytest

    if not condition:
        (pytest.fail if os.environ.get('DDINV_TEST_ALL') else pytest.skip)(reason)
