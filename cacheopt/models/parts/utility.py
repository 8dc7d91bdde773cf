"""The α-fair utility."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pyomo.core as pyo

from cacheopt.models.statement.curves import Function


def alpha_fair(alpha: float, offset: float, name: Mapping[str, Any] | None) -> Function:
    """U(z) = (z + offset)^(1 − α) / (1 − α), and log(z + offset) at α = 1."""
    utility = partial(_utility, alpha, offset)
    return Function.of(utility, "a utility", increasing=True, concave=True, name=name, alpha=alpha)


def _utility(alpha: float, offset: float, amount: Any) -> Any:
    shifted = amount + offset if offset else amount
    return pyo.log(shifted) if alpha == 1 else shifted ** (1 - alpha) / (1 - alpha)
