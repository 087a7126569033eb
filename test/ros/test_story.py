"""A robot's life under the live node, with the supervisor from docs/fleet.md beside it."""

import json
import re
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from test.helpers import stops
from test.helpers.robot import INPUTS, drive
from test.helpers.stops import STOP, commands

pytestmark = pytest.mark.live

GUIDE = Path(__file__).parents[2] / 'docs' / 'fleet.md'
LINEAR, ANGULAR = (f'actuator {name}' for name in INPUTS)
HEAVIER = 0.75  # The share of the forward command that a loaded robot achieves.


def driven(*spans, seed):
    """Return messages of the usual route, with these gains of the inputs for so many samples."""
    gains = np.vstack([np.tile(gain, (samples, 1)) for samples, gain in spans])
    told = commands(1000)[: len(gains)]
    asked, done = (drive(len(told), seed, commands=u).messages for u in (told, told * gains))
    return [a if a.topic == '/cmd_vel' else d for a, d in zip(asked, done, strict=True)]


def test_a_stop_a_false_alarm_that_is_taught_and_a_dead_motor(ddinv, tmp_path):
    from std_msgs.msg import Bool
    from std_srvs.srv import Trigger

    from test.helpers.live import Probe, node_command, process, values, wait_until

    def events():
        return [values(status) for event in probe.events for status in event.status]

    first, second = tmp_path / 'first.npz', tmp_path / 'second.npz'
    table = stops.write(tmp_path / 'a.csv', commands(3000), commands(3000), stop=np.zeros(3000))
    ddinv('fit', table, *stops.CHANNELS, '--pause-while', STOP, '-o', first)
    (code,) = re.findall(r'```python\n(.*?)```', GUIDE.read_text(encoding='utf-8'), re.DOTALL)
    command = node_command(model_path=first, snapshot_dir=tmp_path, reliability='reliable')
    with Probe() as probe, process(command), process([sys.executable, '-c', code]):
        holds = probe.listen(Bool, '/hold')
        probe.await_node()
        probe.advertise({'/estop': 'std_msgs/msg/Bool'})

        probe.publishers['/estop'].publish(Bool(data=True))
        probe.play(driven((100, [0, 0]), seed=1))
        probe.await_level(LINEAR, 'WARN', f'paused by {STOP}')
        probe.publishers['/estop'].publish(Bool(data=False))
        probe.play(driven((150, [1, 1]), seed=2))
        assert 'OK' in probe.levels(LINEAR)
        assert events() == []

        probe.play(driven((350, [HEAVIER, 1]), seed=3))
        wait_until(events)
        snapshot = probe.call(Trigger, 'snapshot', Trigger.Request()).message
        ddinv('fit', '--extend', first, snapshot, '-o', second)
        assert probe.set('model_path', str(second)).successful
        wait_until(lambda: events()[-1]['end'] != 'null')
        probe.await_level('stream', 'WARN', 'waiting')
        time.sleep(0.5)  # For the new subscriptions to match.
        probe.events.clear()
        probe.statuses.clear()

        probe.play(driven((250, [HEAVIER, 1]), seed=4))
        assert 'OK' in probe.levels(LINEAR)
        assert events() == []

        probe.play(driven((50, [HEAVIER, 1]), (100, [HEAVIER, 0]), (200, [HEAVIER, 1]), seed=5))
        wait_until(lambda: events() and events()[-1]['end'] != 'null')
        wait_until(lambda: [hold.data for hold in holds][-2:] == [True, False])
    begun, ended = events()[0], events()[-1]
    assert begun['end'] == 'null'
    assert ended['id'] == begun['id']
    assert ended['channel'] == INPUTS[1]
    assert 0.9 < json.loads(ended['end']) - json.loads(ended['start']) < 4
