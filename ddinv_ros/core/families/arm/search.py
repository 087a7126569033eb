"""Finding a serial chain from the data: the order of its joints, their axes and its lengths.

All frames are parallel to the base's where the positions are zero, and gravity is along -z. On
most arms every axis then lies along x, y or z, which leaves six choices a joint. The chain is
grown joint by joint, and then rearranged for as long as that helps.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.families.arm.chain import GRAVITY, Chain, transforms
from ddinv_ros.core.families.arm.geometry import Fit, Freedom, Posterior

AXES = np.vstack([np.eye(3), -np.eye(3)])
_TURNS = np.rint(Rotation.create_group('O').as_matrix())
# Mirror images, and turns about the vertical, have the same dynamics.
_SYMMETRIES = np.array([turn for turn in _TURNS if abs(turn[2, 2]) == 1])
_FIRST_STEP = np.array([0.11, 0.07, 0.13])  # At zero length, some lengths have no slope to follow.
_BEAM = 3
_SHORTLIST = 6
_SWEEPS = 3
_BETTER = 2.0  # In log-likelihood.
_LONGEST_SLIDE = 3.0
_RARE = 20.0  # What a slide must gain over a short arc, or weightlessness over gravity.


class _Joint(NamedTuple):
    input: int
    axis: Array
    point: Array
    gain: float
    slides: bool = False


_Layout = list[_Joint]


def find_chain(posterior: Posterior, progress: Callable[[float], None]) -> Fit:
    """Return the most probable chain that a beam search finds, with its joints from base to tip."""
    count = len(posterior.unexplained)
    order = np.argsort(-posterior.unexplained).tolist()
    # Some drives report their effort less what holds the arm up. The first joints show that.
    heavy, weightless = (_grown(posterior, [[]], order[:3], g) for g in (GRAVITY, 0.0))
    gravity = 0.0 if weightless[0].cost < heavy[0].cost - _RARE else GRAVITY
    fits = heavy if gravity else weightless
    for placed in range(3, count):
        progress(0.4 * (placed / count) ** 2)
        fits = _grown(posterior, [*map(_layout, fits)], [order[placed]], gravity)

    best = posterior.refine(fits[0], Freedom(), steps=10)
    seen = {_canonical(_layout(best))}
    for sweep in range(_SWEEPS):
        before = _cost(best)
        for place in range(count):
            progress(0.4 + 0.6 * (sweep + place / count) / _SWEEPS)
            rivals = _rearrangements(_layout(best), place, posterior)
            for rival in _best(posterior, rivals, gravity, seen, _SHORTLIST // 2)[:1]:
                refined = posterior.refine(rival, Freedom(), steps=5)
                if _cost(refined) < _cost(best) - _BETTER:
                    best = refined
        if _cost(best) == before:
            break
    return best


def _grown(
    posterior: Posterior, beam: list[_Layout], joints: list[int], gravity: float
) -> list[Fit]:
    """Add joints one by one, and keep the best few chains."""
    for joint in joints:
        layouts = (new for layout in beam for new in _insertions(layout, joint))
        fits = _best(posterior, layouts, gravity, set(), _SHORTLIST)[:_BEAM]
        beam = [*map(_layout, fits)]
    return fits


def _best(
    posterior: Posterior,
    layouts: Iterable[_Layout],
    gravity: float,
    seen: set[bytes],
    shortlist: int,
) -> list[Fit]:
    """Try the layouts that are new, and give the promising ones lengths of their own."""
    fits = []
    for layout in layouts:
        if (key := _canonical(layout)) not in seen:
            seen.add(key)
            inputs, axes, points, gains, slides = map(np.array, zip(*layout, strict=True))
            steps = np.diff(points, axis=0, prepend=points[:1])
            chain = Chain(
                np.arange(len(layout)) - 1,
                transforms(np.eye(3), steps),
                axes,
                slides,
                -gravity * AXES[2],
            )
            fits.append(posterior.fit(inputs.tolist(), chain, gains))
    promising = sorted(fits, key=_cost)[:shortlist]
    return sorted((posterior.refine(fit, Freedom(), steps=3) for fit in promising), key=_cost)


def _cost(fit: Fit) -> float:
    return fit.cost + _RARE * int(fit.chain.slides.sum())


def _layout(fit: Fit) -> _Layout:
    chain = fit.chain
    points = np.cumsum(chain.placements[:, :3, 3], axis=0)
    return [
        _Joint(*one)
        for one in zip(fit.joints, chain.axes, points, fit.gains, chain.slides, strict=True)
    ]


def _canonical(layout: _Layout) -> bytes:
    """Return a key that layouts share if they differ only in their lengths, or by a symmetry."""
    inputs, axes, _, _, slides = map(np.array, zip(*layout, strict=True))
    images = (axes @ _SYMMETRIES).astype(np.int8)
    # A turn that flips the vertical stands for a mirror image, in which a slide keeps its sense.
    images[:, slides] *= _SYMMETRIES[:, 2:, 2:].astype(np.int8)
    return bytes(inputs.tobytes() + slides.tobytes() + min(image.tobytes() for image in images))


def _insertions(layout: _Layout, joint: int) -> Iterator[_Layout]:
    for place, axis in product(range(len(layout) + 1), AXES):
        near = layout[max(place - 1, 0)] if layout else _Joint(joint, axis, np.zeros(3), 1.0)
        new = _Joint(joint, axis, near.point + _FIRST_STEP, near.gain)
        yield [*layout[:place], new, *layout[place:]]


def _rearrangements(layout: _Layout, place: int, posterior: Posterior) -> Iterator[_Layout]:
    """Yield the layout with one joint put elsewhere, made to slide, or turned with all beyond."""
    inner, joint, outer = layout[:place], layout[place], layout[place + 1 :]
    may_slide = np.ptp(posterior.state.position[joint.input]) < _LONGEST_SLIDE
    for axis, slides in product(AXES, {False, may_slide}):
        yield [*inner, joint._replace(axis=axis, slides=slides), *outer]
    yield from _insertions(inner + outer, joint.input)
    for turn in _TURNS:
        yield inner + [
            one._replace(axis=turn @ one.axis, point=joint.point + turn @ (one.point - joint.point))
            for one in (joint, *outer)
        ]
