"""Each flaw of a real stream, sent to one running node."""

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


# A plain Twist needs a publisher of another type, and has its test in test_node.py.
@pytest.mark.parametrize('flaw', [name for name in FLAWS if name != 'twist without header'])
def test_a_flaw_is_no_fault(probe, flaw):
    probe.reset()
    probe.statuses.clear()
    probe.inputs.clear()
    probe.play(FLAWS[flaw][0](drive(250).messages))
    if 'stamps' in flaw:
        # A stall of this computer is then a true gap, and may fall on the last samples.
        assert 'OK' in probe.levels('stream')
        assert 'OK' in probe.levels('stability')
    else:
        probe.await_level('stream', 'OK')
        probe.await_level('stability', 'OK')
    assert len(probe.inputs) > 100
    assert np.isfinite([message.data for message in probe.inputs]).all()
    assert probe.faults() == []
