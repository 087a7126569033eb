"""URDF files, against Pinocchio's reading of them."""

import numpy as np
import pytest

from ddinv_ros import DdinvError
from ddinv_ros.core.families.arm.dynamics import Motion
from ddinv_ros.recordings.urdf import parse_urdf, read_urdf


def joint(name, kind, parent, child, more='<origin xyz="0.1 0.2 0.3" rpy="0.4 -0.5 0.6"/>'):
    return (
        f'<link name="{child}"/><joint name="{name}" type="{kind}"><parent link="{parent}"/>'
        f'<child link="{child}"/><limit effort="1" velocity="1"/>{more}</joint>'
    )


def urdf(*parts):
    return f'<robot name="r"><link name="world"/>{"".join(parts)}</robot>'


TREE = urdf(
    joint('finger', 'prismatic', 'hand', 'left', '<axis xyz="0 2 0"/>'),
    joint('wall', 'fixed', 'world', 'base'),
    joint('shoulder', 'revolute', 'base', 'upper'),
    joint('flange', 'fixed', 'upper', 'hand'),
    joint('thumb', 'revolute', 'hand', 'right', '<origin xyz="0 0 1"/><axis xyz="0 0.6 -0.8"/>'),
    '<ros2_control name="c" type="system"><joint name="shoulder"/></ros2_control>',
    '<transmission name="t"><joint name="shoulder"/></transmission>',
)


def test_frames_match_pinocchio_and_nothing_is_printed(capsys):
    pin = pytest.importorskip('pinocchio')
    robot, model = parse_urdf(TREE, 'tree.urdf'), pin.buildModelFromXML(TREE)
    assert robot.links == ('left', 'upper', 'right')
    assert capsys.readouterr() == ('', '')
    data, position = model.createData(), np.array([0.3, -0.7, 1.1])
    pin.forwardKinematics(model, data, position)
    ids = np.array([model.getJointId(name) for name in robot.joints])
    frames = Motion(robot.chain, *[position[ids - 1, None]] * 3).frames[:, 0]
    np.testing.assert_allclose(frames, [data.oMi[int(i)].homogeneous for i in ids], atol=1e-12)


@pytest.mark.parametrize(
    ('text', 'message'),
    [
        ('', 'is not XML'),
        ('<sdf/>', 'has no <robot>'),
        (urdf('<xacro:arm/>'), 'is a xacro file'),
        ('<robot xmlns:x="http://www.ros.org/wiki/xacro"><x:arm/></robot>', 'is a xacro file'),
        (urdf(joint('a', 'revolute', 'world', 'b', '<origin xyz="${x} 0 0"/>')), 'is a xacro file'),
        (urdf(joint('a', 'fixed', 'world', 'b')), 'has no revolute or prismatic joint'),
        (urdf(joint('a', 'hinge', 'world', 'b')), 'is not a valid URDF'),
        (urdf(joint('a', 'revolute', 'world', 'b', '<origin xyz="1 2"/>')), 'is not a valid URDF'),
        (urdf(joint('a', 'revolute', 'world', 'b', '<axis xyz="0 0 0"/>')), 'impossible'),
        (urdf(joint('a', 'revolute', 'world', 'b', '<origin xyz="nan 0 0"/>')), 'impossible'),
        (urdf(joint('a', 'revolute', 'b', 'c'), joint('d', 'fixed', 'c', 'b')), 'form a tree'),
        (urdf(joint('a', 'revolute', 'wrold', 'b')), 'link wrold, .* nearest are world'),
        (urdf(joint('a', 'revolute', 'world', 'b')).replace('name="b"', 'name="c"'), 'link b,'),
        (
            urdf(
                '<link name="x"/>',
                joint('a', 'revolute', 'world', 'b'),
                joint('c', 'fixed', 'x', 'd'),
            ),
            'several root links',
        ),
        (urdf(joint('a', 'revolute', 'world', 'b', '<origin quat_xyzw="0 0 1"/>')), 'impossible'),
        (urdf(joint('a', 'revolute', 'world', 'b', '<origin quat_xyzw="0 0 0 0"/>')), 'impossible'),
        (
            urdf(joint('a', 'revolute', 'world', 'b', '<origin rpy="0 0 0" quat_xyzw="0 0 0 1"/>')),
            'both rpy and quat_xyzw',
        ),
    ],
)
def test_a_bad_file_gets_one_line(tmp_path, text, message):
    (tmp_path / 'bad.urdf').write_text(text)
    with pytest.raises(DdinvError, match=message) as raised:
        read_urdf(tmp_path / 'bad.urdf')
    assert '\n' not in str(raised.value)


@pytest.mark.parametrize(
    ('written', 'meant'),
    [
        ('<origin quat_xyzw="0 0 0.6 0.8"/>', f'<origin rpy="0 0 {2 * np.arcsin(0.6)}"/>'),
        ('<origin xyz="1 2 3" quat_xyzw="2 0 0 0"/>', f'<origin xyz="1 2 3" rpy="{np.pi} 0 0"/>'),
        ('<axis/><origin/>', '<axis xyz="1 0 0"/>'),
    ],
)
def test_other_spellings_give_the_same_frames(written, meant):
    chains = (
        parse_urdf(urdf(joint('a', 'revolute', 'world', 'b', t)), '').chain
        for t in (written, meant)
    )
    frames = [Motion(chain, *[np.array([[0.3]])] * 3).frames for chain in chains]
    np.testing.assert_allclose(*frames, atol=1e-12)


def test_numbered_channels_are_taken_in_order_with_a_warning():
    robot, notes = parse_urdf(TREE, 'tree.urdf').matched(['effort2', 'effort1', 'effort3'])
    assert robot.joints == ('shoulder', 'finger', 'thumb')
    assert 'in that order' in notes[0]


@pytest.mark.parametrize(('inputs', 'warned'), [(['a'], 1), (['a', 'twin'], 0), (['other'], 0)])
def test_a_joint_that_mimics_an_input_is_not_locked_silently(inputs, warned):
    text = urdf(
        joint('a', 'revolute', 'world', 'b'),
        joint('twin', 'revolute', 'b', 'c', '<mimic joint="a" multiplier="-1"/>'),
        joint('other', 'revolute', 'world', 'd'),
    )
    _, notes = parse_urdf(text, 'r.urdf').matched(inputs)
    assert ['twin of r.urdf mimics a' in note for note in notes] == [True] * warned
