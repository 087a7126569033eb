"""Reconstruct a robot's actuator inputs from its sensors, with a model learned from data.

The names below are the public Python interface. Subpackages are internal.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from ddinv_ros.core.errors import DdinvError, FitWarning

if TYPE_CHECKING:
    from ddinv_ros.core.estimator import Estimator
    from ddinv_ros.core.fitting import fit
    from ddinv_ros.core.model import Model
    from ddinv_ros.watch.stepping import Monitor

__all__ = ['DdinvError', 'Estimator', 'FitWarning', 'Model', 'Monitor', 'fit']
__version__ = '1.0.0'

_HOMES = {
    'Estimator': 'core.estimator',
    'Model': 'core.model',
    'Monitor': 'watch.stepping',
    'fit': 'core.fitting',
}


def __getattr__(name: str) -> object:
    # Late, so that the node can limit BLAS to one thread before numpy loads.
    if name not in _HOMES:
        raise AttributeError(f'module {__name__!r} has no attribute {name!r}')
    return getattr(import_module(f'ddinv_ros.{_HOMES[name]}'), name)


def __dir__() -> list[str]:
    return [*__all__, '__version__']
