"""Fitting an arm's geometry, gains and differentiator, from a URDF's chain or from the search."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.families.arm.arm import joint_terms
from ddinv_ros.core.families.arm.chain import GRAVITY, Chain, transforms
from ddinv_ros.core.families.arm.differentiator import State, derivative_filter
from ddinv_ros.core.families.arm.dynamics import Motion, pseudo_inertias
from ddinv_ros.core.families.arm.geometry import Fit, Freedom, Posterior
from ddinv_ros.core.families.arm.search import AXES, find_chain
from ddinv_ros.core.families.arm.training import Survey, TrainingWindows, Tuning, sample_weights

_SEARCH_ROWS, _TUNING_ROWS = 300, 1200
_STEPS = 15
# More freedom must gain this much log-likelihood for each joint, and also this share of its error.
_LEAST_GAIN, _LEAST_SHARE = 4.0, 0.03
_DELAY_COST = 2.0  # In 1/s: a push should be found soon, so 10 ms are worth 2 % of the error.
_PROBE = 1.25
_SHOWN = 3.0  # The log-likelihood that a probe must cost.
_NO_LENGTH = 0.05


def first_fit(
    samples: TrainingWindows, found: Survey, chain: Chain | None, progress: Callable[[float], None]
) -> Fit:
    """Return a rough fit: the direction of gravity for a given chain, or else a whole chain."""
    stack, outputs = samples.windows(samples.hankel.spread(_SEARCH_ROWS))
    state, efforts = (
        samples.differentiator(samples.usual).read_windows(outputs),
        smoothed(samples, stack),
    )
    joints, weights = [*range(len(efforts))], sample_weights(state, found.speeds)
    if chain is not None:
        posterior = _posterior(samples, found, state, efforts, 0 * efforts, weights)
        fits = [
            posterior.fit(joints, replace(chain, gravity=gravity), np.ones(len(joints)))
            for gravity in (chain.gravity, *(GRAVITY * AXES), np.zeros(3))
        ]
        best = min(fits, key=lambda fit: fit.cost)
        return best if _clearly_better(best, fits[0], posterior) else fits[0]

    # Axes are likeliest to lie along x, y or z at the right angles nearest to where the arm was.
    home = np.round(state.position.mean(axis=1) / (math.pi / 2)) * (math.pi / 2)
    state = state._replace(position=state.position - home[:, None])
    fit = find_chain(_posterior(samples, found, state, efforts, 0 * efforts, weights), progress)
    order = np.argsort(fit.joints)
    chain = fit.chain.keeping(order.tolist())
    back, slides = -home[:, None] * chain.axes, chain.slides[:, None]
    from_home = transforms(Rotation.from_rotvec(back * ~slides).as_matrix(), back * slides)
    chain = replace(chain, placements=chain.placements @ from_home)
    return Fit(joints, chain, fit.gains[order], fit.inertias[order], fit.noise[order], fit.cost)


def smoothed(samples: TrainingWindows, stack: Array) -> Array:
    """Return low-pass filtered (joints, samples) efforts of a (samples, window, joints) stack."""
    weights = derivative_filter(samples.past, samples.lookahead, 0, samples.usual.speed, 0)
    return np.asarray(weights @ stack).T


def tuned(samples: TrainingWindows, found: Survey, fit: Fit) -> tuple[Tuning, Posterior]:
    """Return the differentiator's best tuning, by coordinate descent, and the posterior with it."""
    stack, outputs = samples.windows(samples.hankel.spread(_TUNING_ROWS))
    state = samples.differentiator(samples.usual).read_windows(outputs)
    weights = sample_weights(state, found.speeds)

    def trial(tuning: Tuning) -> tuple[Posterior, Array]:
        state = samples.differentiator(tuning).read_windows(outputs)
        load = Motion(fit.chain, *state[:3]).efforts(pseudo_inertias(fit.inertias))
        return _posterior(samples, found, state, stack[:, samples.past].T, load, weights), load

    @cache
    def cost(tuning: Tuning) -> float:
        posterior, load = trial(tuning)
        waiting = tuning.ahead / samples.rate
        return posterior.cost_of(load) + _DELAY_COST * waiting * posterior.count * len(load)

    tuning = samples.usual
    for _ in range(2):
        for field, options in zip(Tuning._fields, samples.options, strict=True):
            tuning = min((tuning._replace(**{field: option}) for option in options), key=cost)
    return tuning, trial(tuning)[0]


def refined(posterior: Posterior, fit: Fit, *, known: bool) -> Fit:
    """Return the refined fit. Tilts and unequal gains are kept only if they are clearly better.

    The lengths and the axes of a chain that is `known` from a URDF stay.
    """
    freedom = Freedom(lengths=not known)
    fit = posterior.refine(fit, freedom, _STEPS)
    for axes in sorted({False, not known}):
        wider = freedom._replace(gravity=True, axes=axes)
        if _clearly_better(rival := posterior.refine(fit, wider, _STEPS), fit, posterior):
            fit, freedom = rival, wider
    equal = fit._replace(gains=np.ones(len(fit.gains)))
    equal = posterior.refine(equal, freedom._replace(gains=False), _STEPS)
    return fit if _clearly_better(fit, equal, posterior) else equal


def shows_masses(posterior: Posterior, fit: Fit, *, known: bool) -> bool:
    """Say whether masses can be stated in kilograms.

    That takes efforts that clearly share one unit, and lengths that the data or a URDF fixes.
    """

    def shown(chain: Chain, gains: Array) -> bool:
        return posterior.fit(fit.joints, chain, gains, free_gains=False).cost > fit.cost + _SHOWN

    if (fit.gains != 1).any():
        return False
    probes = 1 + (_PROBE - 1) * np.eye(len(fit.gains))
    if len(probes) > 1 and not any(shown(fit.chain, gains) for gains in probes):
        return False
    placements = fit.chain.placements.copy()
    placements[:, :3, 3] *= _PROBE
    short = np.abs(placements[:, :3, 3]).max() < _NO_LENGTH
    return bool(known or short or shown(replace(fit.chain, placements=placements), fit.gains))


def _clearly_better(fit: Fit, plain: Fit, posterior: Posterior) -> bool:
    return fit.cost < plain.cost - len(fit.joints) * (_LEAST_GAIN + _LEAST_SHARE * posterior.count)


def _posterior(
    samples: TrainingWindows,
    found: Survey,
    state: State,
    efforts: Array,
    load: Array,
    weights: Array,
) -> Posterior:
    own, effective_size = (
        joint_terms(state, load, found.speeds, found.sizes),
        samples.effective_size(efforts.shape[1]),
    )
    return Posterior(state, efforts * found.signs[:, None], own, weights, effective_size)
