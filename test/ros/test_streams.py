"""The flaws that bear on how rclpy's messages are read. test/cli has all flaws offline."""

import numpy as np
import pytest

from test.helpers.robot import FLAWS, drive

pytestmark = pytest.mark.live


@pytest.fixture(scope='module')
def probe(robot_model):
    from test.helpers.live import Probe, node_command, process

    with Probe() as probe, process(node_command(model_path=robot_model)):
        probe.await_node()
        yield probe


@pytest.mark.parametrize('flaw', ['joint order', 'split joints', 'not finite', 'time jumps back'])
def test_a_flaw_is_no_fault(probe, flaw):
    probe.reset()
    probe.statuses.clear()
    probe.inputs.clear()
    probe.play(FLAWS[flaw][0](drive(170).messages))
    probe.await_level('stream', 'OK')
    probe.await_level('stability', 'OK')
    assert len(probe.inputs) > 100
    assert np.isfinite([message.data for message in probe.inputs]).all()
    assert probe.faults() == []
