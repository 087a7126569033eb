"""The paper's three examples, each from a wrong start."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import FitWarning
from ddinv_ros.core.fitting import fit
from ddinv_ros.demo.plants import PAPER_EXAMPLES
from ddinv_ros.watch.model_summary import stability_facts

_PAST = 10
_TRAINING, _SHOWN = 500, 100
_SMALLEST = 1e-17  # So that an exact zero has a place on a log scale.


def reproduce(folder: Path) -> Iterator[str]:
    """Write one plot for each example, and yield a line about it."""
    rng = np.random.default_rng(0)
    for name, plant in PAPER_EXAMPLES.items():
        training, u = rng.normal(size=(_TRAINING, 2)), rng.normal(size=(_SHOWN, 2))
        with warnings.catch_warnings():
            warnings.simplefilter('ignore', FitWarning)  # One example is meant to diverge.
            model = fit(training, plant.simulate(training), 'exact', _PAST)
        y, guess = plant.simulate(u), np.zeros((_PAST, 2))
        facts = stability_facts(model)
        title = (
            f'zeros: {facts["zeros"]}; lookahead {model.lookahead}; spectral radius '
            f'{facts["spectral radius"]}; {facts["verdict"]}'
        )
        path = folder / f'paper_{name}.png'
        _figure(
            title, u, model.reconstruct(y, guess), model.consistency_residual(y, guess)
        ).savefig(path)
        yield f'{path}: {title}'


def _figure(title: str, u: Array, estimates: Array, residual: Array) -> Figure:
    figure = Figure(figsize=(9, 8), constrained_layout=True)
    *inputs, error, mismatch = figure.subplots(4, sharex=True)
    for channel, axes in enumerate(inputs):
        axes.plot(u[:, channel], color='0.6', linewidth=3, label='input')
        axes.plot(estimates[:, channel], label='estimate')
        axes.set(ylabel=f'u{channel + 1}', ylim=(-5, 5))
    inputs[0].legend(loc='upper right', ncol=2)
    error.semilogy(np.linalg.norm(estimates - u, axis=1) + _SMALLEST)
    error.set(ylabel='error ‖û - u‖')
    mismatch.semilogy(residual + _SMALLEST)
    mismatch.set(ylabel='residual ‖Uₚg - û‖', xlabel='sample')
    figure.suptitle(title)
    return figure
