"""Functions of one variable, with Taylor coefficients of any order at points or over intervals."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cacheopt.arrays import Floats
from cacheopt.backends.expressions.interval import Interval

# ("line", slope, intercept) | ("sum", *terms) | ("product", a, b) | ("power", a, p) | ("exp" | "log" | "abs", a)
Tree = tuple[Any, ...]
Series = list[Any]  # Taylor coefficients, arrays or Intervals; those past the end are 0

VARIABLE: Tree = ("line", 1.0, 0.0)


def constant(value: float) -> Tree:
    return ("line", 0.0, float(value))


def scaled(tree: Tree, factor: float) -> Tree:
    return tree if factor == 1 else ("product", constant(factor), tree)


@dataclass(frozen=True)
class Curve:
    tree: Tree

    def __call__(self, z: Any) -> Floats:
        return self.taylor(z, 0)[0]

    def slope(self, z: Any) -> Floats:
        return self.taylor(z, 1)[1]

    def taylor(self, z: Any, order: int) -> list[Floats]:
        """f(z), f′(z), f″(z)/2!, … up to `order`."""
        z = np.asarray(z, dtype=float)
        return [np.zeros(z.shape) + term for term in self._padded(z, order)]

    def enclose(self, low: Floats, high: Floats, order: int) -> Interval:
        """Bounds on the Taylor coefficient of this order over each [low, high]."""
        with np.errstate(all="ignore"):
            return Interval.of(np.zeros(np.shape(low))) + self._padded(Interval(low, high), order)[order]

    def _padded(self, z: Any, order: int) -> Series:
        with np.errstate(all="ignore"):
            series = _series(self.tree, z, order + 1)
        return series + [0.0] * (order + 1 - len(series))


def _series(tree: Tree, z: Any, size: int) -> Series:
    kind = tree[0]
    if kind == "line":
        return ([tree[1] * z + tree[2], tree[1]] if tree[1] else [np.float64(tree[2])])[:size]
    if kind == "sum":
        total: Series = []
        for term in tree[1:]:
            total = _add(total, _series(term, z, size))
        return total
    inner = _series(tree[1], z, size)
    if kind == "product":
        return _multiply(inner, _series(tree[2], z, size), size)
    outer = _outer(tree, inner[0], size)
    # f(u) = Σ f_k (u − u₀)^k, and (u − u₀)^k = h^k (u₁ + u₂h + …)^k.
    result, power = outer[:1], [1.0]
    for k in range(1, len(outer) if len(inner) > 1 else 0):
        power = _multiply(power, inner[1:], size - k)
        result = _add(result, [0.0] * k + [outer[k] * term for term in power])
    return result


def _add(first: Series, second: Series) -> Series:
    shared = min(len(first), len(second))
    return [a + b for a, b in zip(first, second, strict=False)] + first[shared:] + second[shared:]


def _multiply(first: Series, second: Series, size: int) -> Series:
    result: Series = []
    for shift, factor in enumerate(first[:size]):
        result = _add(result, [0.0] * shift + [factor * term for term in second[: size - shift]])
    return result


def _outer(tree: Tree, u: Any, size: int) -> Series:
    """Taylor coefficients of the outermost function at u."""
    kind, ranged = tree[0], isinstance(u, Interval)
    if kind == "power":
        series, binomial = [], 1.0
        for k in range(size):
            if binomial:
                series.append(binomial * u ** (tree[2] - k))
            binomial *= (tree[2] - k) / (k + 1)
        return series
    if kind == "exp":
        value = u.exp() if ranged else np.exp(u)
        return [value * (1 / math.factorial(k)) for k in range(size)]
    if kind == "log":
        u = Interval(np.maximum(u.low, 0.0), np.maximum(u.high, 0.0)) if ranged else u
        return [u.log() if ranged else np.log(u)] + [(-1) ** (k + 1) / k * u ** float(-k) for k in range(1, size)]
    if not ranged:
        return [np.abs(u), np.sign(u)][:size]
    kink = (u.low <= 0) & (u.high >= 0)
    sign = Interval(np.where(u.low > 0, 1.0, -1.0), np.where(u.high < 0, -1.0, 1.0))
    return [abs(u), sign, Interval(np.zeros(np.shape(kink)), np.where(kink, np.inf, 0.0))][:size]
