"""The live node names the same part as a replay."""

import pytest

from test.core.test_parts import car, drive
from test.helpers.messages import header, message, serialise, write_bag
from test.helpers.scenarios import quiet_fit

pytestmark = pytest.mark.live

RATE = 200
INPUTS = ['/cmd:twist.linear.x', '/cmd:twist.angular.z']
OUTPUTS = ['/joints:velocity[left]', '/joints:velocity[right]']
OUTPUTS += ['/body:twist.linear.x', '/body:twist.angular.z']
CASES = {
    'steering': (lambda: car(0, 3000), lambda: car(1, 560, steering=0.5)),
    'slip': (lambda: drive('differential', 0, 1500), lambda: drive('differential', 1, 560, grip=0)),
}


def rows_of(commands, outputs):
    rows = []
    for k, (command, output) in enumerate(zip(commands, outputs, strict=True)):
        time, (*wheels, speed, turn) = k / RATE, output
        for topic, (x, z) in (('/cmd', command), ('/body', (speed, turn))):
            fields = {'header': header(time), 'twist': {'linear': {'x': x}, 'angular': {'z': z}}}
            rows.append((time, topic, message('geometry_msgs/TwistStamped', **fields)))
        if wheels:
            fields = {'header': header(time), 'name': ['left', 'right'], 'velocity': wheels}
            rows.append((time, '/joints', message('sensor_msgs/JointState', **fields)))
    return rows


@pytest.mark.parametrize('case', CASES)
def test_a_fault_is_the_same_live_as_in_a_replay(case, ddinv, tmp_path):
    from test.helpers.live import Probe, node_command, process, wait_until

    (u, y), rows, model = CASES[case][0](), rows_of(*CASES[case][1]()), tmp_path / 'model.npz'
    quiet_fit(u, y, inputs=INPUTS, outputs=OUTPUTS[-y.shape[1] :], rate=RATE).save(model)
    fault = ddinv('replay', model, write_bag(tmp_path / 'bag', rows), '--json').json['faults'][0]
    assert fault['kind'] == ('slip' if case == 'slip' else 'loss_of_effectiveness')

    with Probe() as probe, process(node_command(model_path=model, reliability='reliable')):
        probe.await_node()
        probe.advertise({topic: content.__msgtype__ for _, topic, content in rows})
        probe.send((time, topic, serialise(content)) for time, topic, content in rows)
        words = fault['description'].removeprefix(f'{fault["channel"]}: ')
        wait_until(lambda: words in [status.message for status in probe.faults()])
