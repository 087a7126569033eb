"""The joints of a URDF, from a file or from a recording's /robot_description."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from scipy.spatial.transform import Rotation

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.families.arm.chain import BASE, GRAVITY, Chain, transforms
from ddinv_ros.core.families.arm.joints import Robot
from ddinv_ros.core.remedies import missing_package
from ddinv_ros.recordings.recording import Recording, RecordingError
from ddinv_ros.signals.channels import nearest

_MOVING = ('revolute', 'continuous', 'prismatic')
_KINEMATIC = ('origin', 'axis', 'parent', 'child', 'mimic')
_LARGEST_FILE = 1 << 25
_FARTHEST = 1e4


def read_urdf(path: str | Path) -> Robot:
    """Return the robot in a URDF file."""
    try:
        with Path(path).open('rb') as file:
            text = file.read(_LARGEST_FILE)
    except OSError as error:
        raise RecordingError(f'cannot read {path}: {error.strerror}; give a URDF file') from error
    return parse_urdf(text, str(path))


def recorded_robot(recordings: Iterable[Recording]) -> tuple[Robot | None, list[str]]:
    """Return the first usable robot description in the recordings, and why others were not."""
    notes = []
    for recording in recordings:
        for topic, kind in sorted(recording.topics.items()):
            if not (topic.endswith('/robot_description') and kind.endswith('/String')):
                continue
            try:
                if message := recording.first(topic):
                    return parse_urdf(message.data, topic)._replace(demanded=False), []
            except DdinvError as error:
                notes.append(str(error))
    return None, notes[:1]


def parse_urdf(text: str | bytes, source: str) -> Robot:
    """Return the moving joints of a URDF. Fixed, floating and planar joints count as rigid."""
    root = _root(text, source)
    joints = _joints(root, source)
    _check_links(joints, {link.get('name', '') for link in root.findall('link')}, source)
    links = [joint.child for joint in joints]
    parents = [links.index(joint.parent) if joint.parent in links else BASE for joint in joints]
    moving = [index for index, joint in enumerate(joints) if joint.type in _MOVING]
    if not moving:
        raise RecordingError(f"{source} has no revolute or prismatic joint: give the arm's URDF")

    origins = (joint.find('origin') for joint in root.findall('joint'))
    numbers = [_numbers(*pair, source) for pair in zip(joints, origins, strict=True)]
    places, rotations, axes = np.array(numbers, dtype=float).swapaxes(0, 1)
    lengths = np.linalg.norm(axes, axis=1)
    chain = Chain(
        np.array(parents),
        transforms(Rotation.from_rotvec(rotations).as_matrix(), places),
        axes / np.where(lengths > 0, lengths, 1)[:, None],
        np.array([joint.type == 'prismatic' for joint in joints]),
        np.array([0, 0, -GRAVITY]),
    )
    if (
        len({*links}) < len(links)
        or len({j.name for j in joints}) < len(joints)
        or not chain.is_tree
    ):
        raise RecordingError(
            f'{source}: its joints do not form a tree; give each its own name and its own child'
        )
    names = tuple(joints[index].name for index in moving)
    moved = tuple(links[index] for index in moving)
    mimics = tuple((j.name, j.mimic.joint) for j in joints if j.mimic and j.name in names)
    return Robot(chain.keeping(moving), names, moved, source, mimics=mimics)


def _root(text: str | bytes, source: str) -> ElementTree.Element:
    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        if '<xacro:' in str(text):
            raise _unexpanded(source) from error
        raise RecordingError(f'{source} is not XML ({error}): give a URDF file') from error
    if any('xacro' in element.tag for element in root.iter()):
        raise _unexpanded(source)
    if root.tag != 'robot':
        raise RecordingError(f'{source} has no <robot> at its root: give a URDF file')
    return root


def _joints(root: ElementTree.Element, source: str) -> list[Any]:
    try:
        from urdf_parser_py.urdf import URDF  # type: ignore[import-untyped]
    except ImportError as error:
        raise missing_package(f'reading {source}', 'urdf_parser_py', 'urdf-parser-py') from error
    # The parser refuses, or prints about, much that is usual in the parts that are not needed.
    skeleton = ElementTree.Element('robot', name='robot')
    for joint in root.findall('joint'):
        bare = ElementTree.SubElement(skeleton, 'joint', _only(joint, 'name', 'type'))
        for part in (joint.find(tag) for tag in _KINEMATIC):
            if part is not None and (kept := _only(part, 'xyz', 'rpy', 'link', 'joint')):
                ElementTree.SubElement(bare, part.tag, kept)
    bones = ElementTree.tostring(skeleton, encoding='unicode')
    if '${' in bones or '$(' in bones:
        raise _unexpanded(source)
    try:
        return list(URDF.from_xml_string(bones).joints)
    except Exception as error:  # It raises bare Exceptions.
        reason = ' '.join(str(error).split())
        raise RecordingError(f'{source} is not a valid URDF ({reason}): correct it') from error


def _unexpanded(source: str) -> RecordingError:
    return RecordingError(f'{source} is a xacro file: expand it with `xacro FILE > robot.urdf`')


def _check_links(joints: list[Any], links: set[str], source: str) -> None:
    """Refuse a misspelt link, which would fix the rest of the arm to the base."""
    for joint in joints:
        for link in {joint.parent, joint.child} - links - {'world'}:
            raise RecordingError(
                f'{source}: joint {joint.name} names the link {link}, which does not exist; the '
                f'nearest are {nearest(str(link), links, 3)}'
            )
    if len(roots := sorted({j.parent for j in joints} - {j.child for j in joints})) > 1:
        raise RecordingError(
            f'{source} has several root links ({", ".join(roots)}): connect them by a joint'
        )


def _only(element: ElementTree.Element, *names: str) -> dict[str, str]:
    return {name: value for name, value in element.attrib.items() if name in names}


def _numbers(joint: Any, origin: ElementTree.Element | None, source: str) -> list[Any]:
    """Return a joint's place, its rotation vector and its axis, with the URDF's defaults."""
    place, angles = (joint.origin.xyz, joint.origin.rpy) if joint.origin else (None, None)
    given = {} if origin is None else origin.attrib
    try:
        if 'quat_xyzw' not in given:
            rotation = Rotation.from_euler('xyz', angles or [0, 0, 0])
        elif 'rpy' not in given:
            rotation = Rotation.from_quat([*map(float, given['quat_xyzw'].split())])
        else:
            raise ValueError('it has both rpy and quat_xyzw')
        numbers = [place or [0, 0, 0], rotation.as_rotvec(), joint.axis or [1, 0, 0]]
        if not (np.abs(np.reshape(np.concatenate(numbers), (3, 3))) < _FARTHEST).all():
            raise ValueError('a number is out of range')
        if joint.type in _MOVING and not np.linalg.norm(numbers[2]):
            raise ValueError('its axis has no length')
    except ValueError as error:
        raise RecordingError(
            f'{source}: joint {joint.name} has an impossible origin or axis ({error}); correct it'
        ) from error
    return numbers
