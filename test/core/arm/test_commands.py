"""Arms through the command line."""

import numpy as np
import pytest

from test.core.arm.arms import RATE, simulated
from test.recordings.test_urdf import joint, urdf

pytest.importorskip('urdf_parser_py')


def test_the_demo_names_a_push_a_payload_and_a_weak_joint(ddinv, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    out = ddinv('demo', '--arm', '--offline').out
    assert '3 faults' in out
    assert 'contact on the link of elbow' in out
    assert float(out.partition('payload of ')[2].split()[0]) == pytest.approx(1, rel=0.1)
    assert 'effort[shoulder]: loss of effectiveness of 30%' in out


def test_a_urdf_is_used_and_one_of_other_joints_is_refused(ddinv, tmp_path):
    arm, train, _ = simulated(2)
    table, robot, model = (tmp_path / name for name in ('arm.csv', 'arm.urdf', 'arm.npz'))
    columns = np.column_stack([np.arange(len(train.effort)) / RATE, train.effort, train.position])
    header = 'time,effort_hip,effort_knee,position_hip,position_knee'
    np.savetxt(table, columns, delimiter=',', header=header, comments='')
    axis, (x, y, z) = '<axis xyz="0 0 1"/>', arm.ends[0]
    hip = joint('hip', 'revolute', 'world', 'thigh', axis)
    knee = joint('knee', 'revolute', 'thigh', 'shin', f'<origin xyz="{x} {y} {z}"/>{axis}')
    fit = ('fit', table, '-u', 'effort*', '-y', 'position*', '--urdf', robot, '-o', model)

    robot.write_text(urdf(hip, knee))
    assert ddinv(*fit, '--json').json['method'] == 'arm'
    assert np.load(model)['arm.links'].tolist() == ['thigh', 'shin']
    robot.write_text(urdf(hip, knee.replace('knee', 'elbow')))
    assert 'do not match effort_knee' in ddinv(*fit, status=2).err
