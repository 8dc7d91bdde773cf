"""Interval arithmetic on arrays: each result encloses every value that its operands allow."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cacheopt.arrays import Floats


@dataclass(frozen=True)
class Interval:
    low: Floats
    high: Floats

    __array_ufunc__ = None  # so that array * interval comes here

    @staticmethod
    def of(value: Any) -> "Interval":
        return value if isinstance(value, Interval) else Interval(np.asarray(value, float), np.asarray(value, float))

    def __add__(self, other: Any) -> "Interval":
        other = Interval.of(other)
        return _enclosing(self.low + other.low, self.high + other.high)

    def __mul__(self, other: Any) -> "Interval":
        other = Interval.of(other)
        corners = np.broadcast_arrays(*(a * b for a in (self.low, self.high) for b in (other.low, other.high)))
        products = np.where(np.isnan(corners), 0.0, corners)  # 0 × ∞ at an end that is never reached
        return Interval(products.min(axis=0), products.max(axis=0))

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, power: float) -> "Interval":
        low, high = self.low + 0.0, self.high + 0.0
        if power % 1:  # defined only from 0 on
            low, high = np.maximum(low, 0.0), np.maximum(high, 0.0)
        high = np.where((high == 0) & (low < 0), -0.0, high)  # zero is approached from below
        ends = low**power, high**power
        least, most = np.minimum(*ends), np.maximum(*ends)
        spans_zero = (low < 0) & (high > 0)
        if power < 0:
            least = least if power % 2 == 0 else np.where(spans_zero, -np.inf, least)
            most = np.where(spans_zero, np.inf, most)
        elif power > 0 and power % 2 == 0:
            least = np.where(spans_zero, 0.0, least)
        return _enclosing(least, most)

    def exp(self) -> "Interval":
        return Interval(np.exp(self.low), np.exp(self.high))

    def log(self) -> "Interval":
        return Interval(np.log(np.maximum(self.low, 0.0)), np.log(np.maximum(self.high, 0.0)))

    def __abs__(self) -> "Interval":
        return Interval(np.maximum(0.0, np.maximum(self.low, -self.high)), np.maximum(-self.low, self.high))


def _enclosing(low: Floats, high: Floats) -> Interval:
    return Interval(np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high))
