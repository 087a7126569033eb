"""A simulated arm under a stiff position servo, with friction, noise, pushes and payloads."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.families.arm.chain import GRAVITY, Chain, transforms
from ddinv_ros.core.families.arm.dynamics import Motion, point_mass, pseudo_inertias

_CORNERS = np.vstack([np.eye(3), -np.eye(3)])
_HARMONICS = 5
_CREEP = 0.02  # The speed, in rad/s, at which friction has mostly turned round.


Path = Callable[[int, Array, np.random.Generator], Array]


class Run(NamedTuple):
    """(samples, joints) arrays."""

    effort: Array
    position: Array
    velocity: Array

    @property
    def outputs(self) -> Array:
        """The positions and then the velocities."""
        return np.hstack([self.position, self.velocity])


@dataclass(frozen=True)
class Event:
    """What happens to the arm between two times.

    Attributes:
        force: In newtons, in the frame of the base. It acts on `link`, at `place`.
        mass: In kilograms. It is fixed to `link`, at `place`.
        loss: The share of its torque that the joint of `link` loses.
    """

    start: float
    end: float = np.inf
    link: int = -1
    place: Array = field(default_factory=lambda: np.zeros(3))
    force: Array = field(default_factory=lambda: np.zeros(3))
    mass: float = 0.0
    loss: float = 0.0


@dataclass(frozen=True)
class SimulatedArm:
    """An arm, with each joint's dry friction in newton metres and each link's far end."""

    chain: Chain
    inertias: Array
    friction: Array
    ends: Array

    @classmethod
    def random(cls, joints: int, rng: np.random.Generator) -> SimulatedArm:
        """Build an arm of about a metre and 15 kg, whose axes are at right angles."""
        twists = rng.choice([0, 1, -1], joints) * np.pi / 2
        twists[:2] = (np.pi / 2, 0) if joints == 2 else (0, np.pi / 2)
        twists[3:][(twists[2:-1] == 0)] = np.pi / 2  # Arms have few parallel axes in a row.
        lengths = rng.uniform(0.7, 1.3, joints) * np.linspace(1.4, 0.6, joints) / max(joints, 3)
        along_axis = (np.append(twists[1:], 0) != 0) & (rng.random(joints) < 0.6)
        along_axis[0] = joints > 2
        ends = lengths[:, None] * np.where(along_axis[:, None], [0, 0, 1], [1, 0, 0])
        rotations = Rotation.from_rotvec(np.outer(twists, [1, 0, 0])).as_matrix()
        chain = Chain(
            np.arange(joints) - 1,
            transforms(rotations, np.vstack([np.zeros(3), ends[:-1]])),
            np.tile([0.0, 0.0, 1.0], (joints, 1)),
            np.zeros(joints, dtype=bool),
            np.array([0, 0, -GRAVITY]),
        )
        masses = rng.uniform(0.7, 1.3, joints) * np.linspace(4, 1.2, joints)
        centres = ends / 2 + rng.normal(0, 0.02, (joints, 3))
        inertias = [
            sum(point_mass(mass / 6, centre + 0.08 * corner) for corner in _CORNERS)
            for mass, centre in zip(masses, centres, strict=True)
        ]
        friction = rng.uniform(0.7, 1.3, joints) * np.geomspace(2, 0.4, joints)
        return cls(chain, np.array(inertias), friction, ends)

    def run(
        self,
        seconds: float,
        rate: float,
        rng: np.random.Generator,
        events: tuple[Event, ...] = (),
        travel: Array | float = 1.0,
        path: Path | None = None,
    ) -> Run:
        """Move every joint about at random, by some `travel` radians, and measure it."""
        times = np.arange(round(seconds * rate)) / rate
        position, speed, acceleration = (path or wander)(len(self.chain), times, rng) * np.reshape(
            travel, (-1, 1)
        )
        motion = Motion(self.chain, position, speed, acceleration)
        load = motion.efforts(pseudo_inertias(self.inertias))
        strength = np.ones_like(load)
        for event in events:
            during = (event.start <= times) & (times < event.end)
            carried = motion.link_regressor(event.link) @ point_mass(event.mass, event.place)
            pushed = motion.levers(event.link) @ np.append(event.place, 1) @ event.force
            load += during * (carried - pushed)
            strength[event.link] -= during * event.loss
        friction = self.friction[:, None]
        dry = (friction + 0.03 * np.abs(load)) * np.tanh(speed / _CREEP)
        effort = (load + dry + friction * (0.8 * speed + 0.1 * acceleration)) / strength
        noises = 0.03 * friction, 2e-5, 2e-3
        return Run(
            *(
                (true + noise * rng.normal(size=true.shape)).T
                for true, noise in zip((effort, position, speed), noises, strict=True)
            )
        )


def wander(joints: int, times: Array, rng: np.random.Generator) -> Array:
    """Return smooth (joints, samples) positions within some 1.5 rad, and their two derivatives."""
    rates = 2 * np.pi * rng.uniform(0.03, 0.5, (joints, _HARMONICS, 1))
    sizes = 0.7 / np.sqrt(1 + rates**2)
    waves = sizes * np.exp(1j * (rates * times + rng.uniform(0, 2 * np.pi, rates.shape)))
    return np.array([((1j * rates) ** order * waves).real.sum(axis=1) for order in range(3)])
