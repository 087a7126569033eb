"""The geometry of a tree of joints."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import ModelError
from ddinv_ros.core.storage import Stored

BASE = -1
GRAVITY = 9.81
_FARTHEST = 1e6


@dataclass(frozen=True, eq=False)
class Chain:
    """Joint j moves link j, whose frame is `parent's frame @ placement @ exp(generator * q)`.

    Attributes:
        parents: The link that carries each joint, or BASE.
        placements: Homogeneous transforms, in metres.
        axes: Unit vectors, each in its joint's own frame.
        slides: Which joints are prismatic.
        gravity: In the frame of the base, in m/s².
    """

    parents: Annotated[Array, Stored(int, 'm', least=BASE)]
    placements: Annotated[Array, Stored(float, 'm 4 4', -_FARTHEST, _FARTHEST)]
    axes: Annotated[Array, Stored(float, 'm 3', -1.001, 1.001)]
    slides: Annotated[Array, Stored(bool, 'm')]
    gravity: Annotated[Array, Stored(float, '3', -_FARTHEST, _FARTHEST)]

    def __len__(self) -> int:
        return len(self.parents)

    def check(self, sizes: dict[str, int]) -> None:
        """Refuse parents that do not form a tree."""
        if (self.parents >= len(self)).any() or not self.is_tree:
            raise ModelError("the arm's joints do not form a tree")

    @property
    def is_tree(self) -> bool:
        """Whether every link leads back to the base."""
        return bool(self.carries[:, self.parents == BASE].any(axis=1).all())

    @cached_property
    def carries(self) -> Array:
        """The (links, joints) matrix that is 1 where the joint moves the link, and 0 elsewhere."""
        carries, parents = np.zeros((len(self), len(self))), self.parents.tolist()
        for link, row in enumerate(carries):
            joint = link
            while joint != BASE and not row[joint]:
                row[joint], joint = 1, parents[joint]
        return carries

    @cached_property
    def outwards(self) -> list[tuple[int, int]]:
        """(link, parent) pairs, every link after its parent."""
        order = np.argsort(self.carries.sum(axis=1), kind='stable').tolist()
        return [(link, int(self.parents[link])) for link in order]

    @property
    def tips(self) -> list[int]:
        """The links that carry no joint."""
        return [link for link in range(len(self)) if link not in self.parents]

    @cached_property
    def generators(self) -> Array:
        """Each joint's unit twist in its own frame, shape (joints, 4, 4)."""
        generators = np.zeros((len(self), 4, 4))
        generators[~self.slides, :3, :3] = cross_matrices(self.axes[~self.slides])
        generators[self.slides, :3, 3] = self.axes[self.slides]
        return generators

    @cached_property
    def joint_basis(self) -> Array:
        """B, shape (joints, 4, 16): a link's frame in its parent's is [1, q, sin q, cos q] B."""
        first = self.placements @ self.generators
        second = first @ self.generators
        slides = self.slides[:, None, None]
        parts = [self.placements + second, first * slides, first * ~slides, -second]
        return np.stack(parts, axis=1).reshape(len(self), 4, 16)

    def keeping(self, joints: Sequence[int]) -> Chain:
        """Return the chain of these joints, in this order, with all others locked at zero."""
        kept = list(joints)
        parents, placements = [], []
        for joint in kept:
            parent, placement = self.parents[joint], self.placements[joint]
            while parent != BASE and parent not in kept:
                parent, placement = self.parents[parent], self.placements[parent] @ placement
            parents.append(BASE if parent == BASE else kept.index(parent))
            placements.append(placement)
        return Chain(
            np.array(parents),
            np.array(placements),
            self.axes[kept],
            self.slides[kept],
            self.gravity,
        )


def cross_matrices(vectors: Array) -> Array:
    """Return the (..., 3, 3) matrices K of (..., 3) vectors v, where K x = cross(v, x)."""
    return np.asarray(np.cross(np.eye(3), vectors[..., None, :]))


def transforms(rotations: Array, translations: Array) -> Array:
    """Return the (..., 4, 4) transforms of (..., 3, 3) rotations and (..., 3) translations."""
    result = np.zeros((*translations.shape[:-1], 4, 4))
    result[..., :3, :3], result[..., :3, 3], result[..., 3, 3] = rotations, translations, 1
    return result
