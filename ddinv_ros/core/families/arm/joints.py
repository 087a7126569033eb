"""Which channels belong to each joint of an arm, by their names, their data or a URDF."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array, rms
from ddinv_ros.core.design.experiments import Experiments, complete_rows
from ddinv_ros.core.errors import FitError
from ddinv_ros.core.families.arm.chain import Chain

_STRIDE = 4
_MOST_ROWS = 5000
_SAME_SIGNAL = 0.8  # The correlation of a velocity with its position's change.
_LEAST_TRAVEL = 0.02  # Radians, as a standard deviation.
_MOST_BEND = 0.3  # A second difference over the spread. A link's inertia keeps it small.
_SAME_UNIT = 0.2


class Joints(NamedTuple):
    """The outputs that belong to each input.

    Attributes:
        velocities: None unless every joint has one.
        velocity_unit: Position units a sample, for a velocity of 1.
        degrees: Whether the angles are too large to be radians.
    """

    positions: Array
    velocities: Array | None
    velocity_unit: float
    degrees: bool


def joint_names(inputs: Sequence[str]) -> list[str]:
    """Return what tells the inputs apart: 'elbow' of '/joint_states:effort[elbow]', '2' of 'u2'."""
    keys = [re.search(r'\[(.+)\]$', name) for name in inputs]
    if all(keys) and len({key[1] for key in keys if key}) == len(inputs):
        return [key[1] for key in keys if key]
    words = [_words(name) for name in inputs]
    for end in (0, -1):
        while all(len(own) > 1 and own[end] == words[0][end] for own in words):
            for own in words:
                del own[end]
    return [''.join(own) for own in words]


def find_joints(data: Experiments, rate: float | None) -> Joints | None:
    """Match outputs to inputs by their names or else their order; None if they are no arm's."""
    before, now, after = _triples(data)
    if len(now) < 20:
        return None
    change = (after - before) / (2 * _STRIDE)
    spread = data.spread[data.y]
    smooth = rms(after - 2 * now + before) < _MOST_BEND * spread

    def likeness(pair: tuple[Array, Array]) -> float:
        ours, theirs = change[:, pair[0]], now[:, pair[1]]
        each = (ours * theirs).mean(axis=0) / np.maximum(rms(ours) * rms(theirs), 1e-300)
        return float(np.sort(each)[len(each) // 2])  # Some joints may have stood still.

    groups = _named_groups(data)
    pairs = [*permutations(groups.values(), 2), *_layouts(len(data.u), len(data.y))]
    pair = next((pair for pair in pairs if likeness(pair) > _SAME_SIGNAL), None)
    positions = pair[0] if pair else _positions_alone(groups, len(data.u), len(data.y))
    if positions is None:
        return None
    travelled = np.ptp(now[:, positions], axis=0) > 4 * _LEAST_TRAVEL
    if not travelled.any() or (not pair and not smooth[positions][travelled].all()):
        return None

    unit = 0.0
    if pair:
        moving = rms(change[:, positions]) > 0.1 * rms(change[:, positions]).max()
        unit = float(np.median(rms(change[:, positions])[moving] / rms(now[:, pair[1]])[moving]))
        if rate and abs(unit * rate - 1) < _SAME_UNIT:
            unit = 1 / rate
    extremes = np.sort(np.abs(now[:, positions]).max(axis=0)[travelled])
    degrees = bool(extremes[(len(extremes) - 1) // 2] > 3 * math.pi)
    return Joints(positions, pair[1] if pair else None, unit, degrees)


def _triples(data: Experiments) -> list[Array]:
    """Return the outputs before, at and after samples from all over the data."""
    step = 1 + sum(map(len, data.signals)) // _MOST_ROWS
    spans = slice(None, -2 * _STRIDE), slice(_STRIDE, -_STRIDE), slice(2 * _STRIDE, None)
    parts = [
        np.hstack([data.unscaled(signal[span][::step])[1] for span in spans])
        for signal in data.signals
    ]
    return np.hsplit(complete_rows(parts), 3)


def _named_groups(data: Experiments) -> dict[str, Array]:
    """Return each set of outputs whose names differ only in the joint, by their shared words."""
    found: dict[str, dict[int, int]] = defaultdict(dict)
    for joint, key in enumerate(map(_words, joint_names(data.inputs))):
        for output, words in enumerate(map(_words, data.outputs)):
            for start in range(len(words)):
                if words[start : start + len(key)] == key:
                    found[''.join([*words[:start], '*', *words[start + len(key) :]])][joint] = (
                        output
                    )
    return {
        pattern.lower(): np.array([*members.values()])
        for pattern, members in found.items()
        if len(members) == len(data.u)
    }


def _layouts(inputs: int, outputs: int) -> list[tuple[Array, Array]]:
    """Return the usual ways to list positions and velocities: in two blocks, or in turns."""
    if outputs < 2 * inputs:
        return []
    joints = np.arange(inputs)
    return [
        *permutations([joints, joints + inputs], 2),
        *permutations([2 * joints, 2 * joints + 1], 2),
    ]


def _positions_alone(groups: dict[str, Array], inputs: int, outputs: int) -> Array | None:
    for pattern, members in groups.items():
        if re.search('pos|angle', pattern):
            return members
    if outputs != inputs or any(re.search('vel|speed|twist', pattern) for pattern in groups):
        return None
    return next(iter(groups.values()), np.arange(inputs))


def _words(name: str) -> list[str]:
    return re.findall(r'\d+|[^\W\d_]+|.', name)


class Robot(NamedTuple):
    """The moving joints of a URDF, and the links that they move.

    Attributes:
        source: Where it came from, for messages.
        demanded: Whether the user gave it, so that a mismatch is an error.
        mimics: Each joint that follows another, with the one that it follows.
    """

    chain: Chain
    joints: tuple[str, ...]
    links: tuple[str, ...]
    source: str
    demanded: bool = True
    mimics: tuple[tuple[str, str], ...] = ()

    def matched(self, inputs: Sequence[str]) -> tuple[Robot, list[str]]:
        """Return the robot with one joint for each input, in their order, and any warnings."""
        keys, notes = joint_names(inputs), []
        chosen = [self._named(name, key) for name, key in zip(inputs, keys, strict=True)]
        if len(keys) == len(self.joints) and all(map(str.isdecimal, keys)) and None in chosen:
            chosen = [sorted(map(int, keys)).index(int(key)) for key in keys]
            notes.append(
                f'the channels are numbered, so they were taken for {", ".join(self.joints)} of '
                f'{self.source}, in that order; name them after the joints if that is wrong'
            )
        kept = [joint for joint in chosen if joint is not None]
        if len(set(kept)) < len(inputs):
            strays = [
                n for n, j in zip(inputs, chosen, strict=True) if j is None or kept.count(j) > 1
            ]
            raise FitError(
                f'the joints of {self.source} ({", ".join(self.joints)}) do not match '
                f'{", ".join(strays)}: name each input after its joint, or fit without a URDF'
            )
        carries = self.chain.carries
        between = carries[kept].sum(axis=0) * carries[:, kept].sum(axis=1)
        if skipped := [n for j, n in enumerate(self.joints) if between[j] and j not in kept]:
            notes.append(
                f'{", ".join(skipped)} of {self.source} has no input, and was taken to stay at '
                'zero; add its channels if it does not'
            )
        joints, links = (tuple(names[j] for j in kept) for names in (self.joints, self.links))
        notes += [
            f'{name} of {self.source} mimics {leader}, but was taken to stay at zero; if it moves '
            'much mass, fit without a URDF'
            for name, leader in self.mimics
            if leader in joints and name not in joints
        ]
        return self._replace(chain=self.chain.keeping(kept), joints=joints, links=links), notes

    def _named(self, channel: str, key: str) -> int | None:
        """Return the joint with the key's name, or the longest name that the channel holds."""
        held = [
            name
            for name in self.joints
            if key in (name, name.removesuffix('_joint'))
            or re.search(rf'(?<![^\W_]){re.escape(name)}(?![^\W_])', channel)
        ]
        return self.joints.index(max(held, key=len)) if held else None
