"""A robot's description, matched to the channels by the names of its joints."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from ddinv_ros.core.errors import FitError
from ddinv_ros.core.families.arm.chain import Chain
from ddinv_ros.core.families.arm.joints import joint_names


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
