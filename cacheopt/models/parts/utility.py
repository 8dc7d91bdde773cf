"""The α-fair utility, for NumPy arrays and Pyomo expressions alike."""

from typing import Any

import numpy as np
import pyomo.core as pyo


def alpha_fair(amount: Any, alpha: float, offset: float) -> Any:
    shifted = amount + offset if offset else amount
    if not isinstance(amount, np.ndarray):
        return pyo.log(shifted) if alpha == 1 else shifted ** (1 - alpha) / (1 - alpha)
    with np.errstate(divide="ignore", over="ignore"):
        return np.log(shifted) if alpha == 1 else shifted ** (1.0 - alpha) / (1 - alpha)
