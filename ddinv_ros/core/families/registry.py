"""The families of plant models, in the order in which `fit` tries them."""

from __future__ import annotations

from ddinv_ros.core.families.arm.family import ArmFamily
from ddinv_ros.core.families.interface import Family
from ddinv_ros.core.families.linear.family import LinearFamily
from ddinv_ros.core.model import Model

FAMILIES: tuple[type[Family], ...] = (ArmFamily, LinearFamily)


def family_of(model: Model) -> Family:
    """Return the residual generator of a model. One of an unknown method is taken as linear."""
    return next((kind for kind in FAMILIES if model.method in kind.methods), LinearFamily)(model)
