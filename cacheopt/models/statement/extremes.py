"""Atoms that pick one of several linear forms: the largest, or a percentile over the periods or scenarios."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from cacheopt.arrays import Floats
from cacheopt.errors import InputError
from cacheopt.models.core.copies import Core
from cacheopt.models.statement.expressions import expressions
from cacheopt.models.statement.forms import Forms
from cacheopt.models.statement.score import Atom, Pull, Ranges, Reading, pulls

WHOLE_CASES = 1e-9  # a share of the cases that is this near to a whole number of them is one


@dataclass(frozen=True, eq=False)
class Largest(Atom):
    forms: Forms

    def __post_init__(self) -> None:
        if not (len(self.forms) and self.forms.finite):
            raise InputError("m.largest and m.smallest need at least one form, with finite coefficients")

    @property
    def names(self) -> frozenset[str]:
        return self.forms.names

    def value(self, reading: Reading) -> float:
        return self.factor * float(self.forms.value(reading.values).max())

    def magnitude(self, reading: Reading) -> float:
        largest = self.forms.value(reading.values).argmax()
        return abs(self.factor) * float(self.forms.magnitude(reading.magnitudes)[largest])

    def express(self, core: Core, ranges: Ranges) -> Any:
        low, high = self.forms.range(ranges.possible)
        peak = core.add("peak", pyo.Var(bounds=(float(low.max()), float(high.max())), initialize=float(high.max())))
        contenders = self.forms.take(np.flatnonzero(high > low.max()))
        core.rows("below_peak", (body <= peak for body in expressions(core, contenders)))
        return self.factor * peak

    def pulls(self, ranges: Ranges) -> Iterator[Pull]:
        return pulls(self.forms, higher_helps=False, lower_helps=True)

    def least(self, ranges: Ranges) -> float:
        return self.factor * float(self.forms.range(ranges.reachable).low.max())


@dataclass(frozen=True, eq=False)
class Percentiles(Atom):
    """Σ_k price_k × the percentile of form k over the cases. No form is ever negative."""

    by_case: Sequence[Forms]
    weights: Floats  # of the cases
    percentile: float
    prices: Floats

    @property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(forms.names for forms in self.by_case))

    @property
    def _free(self) -> float:
        """The weight of the cases that may lie above the billed amount."""
        weights = self.weights
        free = weights.sum() * (1 - self.percentile / 100) * (1 + WHOLE_CASES)
        return math.floor(free / weights[0]) * weights[0] * (1 + WHOLE_CASES) if np.ptp(weights) == 0 else free

    def value(self, reading: Reading) -> float:
        amounts = np.array([forms.value(reading.values) for forms in self.by_case])
        order = np.argsort(-amounts, axis=0, kind="stable")
        billed = np.cumsum(self.weights[order], axis=0) > self._free
        highest = np.where(billed, np.take_along_axis(amounts, order, axis=0), 0.0).max(axis=0, initial=0.0)
        return self.factor * float(self.prices @ highest)

    def express(self, core: Core, ranges: Ranges) -> Any:
        weights, free = self.weights.tolist(), self._free
        most = np.array([forms.range(ranges.possible).high for forms in self.by_case])
        charged = np.flatnonzero((self.prices > 0) & (most > 0).any(axis=0))
        amounts = [expressions(core, forms.take(charged)) for forms in self.by_case]
        block = core.add("percentile", pyo.Block(concrete=True))
        block.billed = pyo.VarList()
        block.burst = pyo.VarList(domain=pyo.Binary)
        block.rows = pyo.ConstraintList()
        bills = []
        for place, form in core.timed(enumerate(charged.tolist())):
            tops = {case: top for case, top in enumerate(most[:, form].tolist()) if top > 0}
            billed = block.billed.add()
            billed.bounds = 0, max(tops.values())
            bursts = {case: block.burst.add() for case in tops if weights[case] <= free}
            for case, top in tops.items():
                block.rows.add(amounts[case][place] <= billed + top * bursts.get(case, 0))
            if bursts:
                block.rows.add(pyo.quicksum(weights[case] * burst for case, burst in bursts.items()) <= free)
            bills.append(float(self.prices[form]) * billed)
        return self.factor * pyo.quicksum(bills)

    def pulls(self, ranges: Ranges) -> Iterator[Pull]:
        for forms in self.by_case:
            yield from pulls(forms, higher_helps=False, lower_helps=True)
