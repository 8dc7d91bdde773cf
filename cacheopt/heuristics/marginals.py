"""A program of chains as a function of its copies: its cost, and what each copy changes, for all copies at once.

A `Walk` does this for a point that moves one copy at a time. Here any point may come next, and a curve is never
continued along its tangent: every figure is the problem's own.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from cacheopt.arrays import Bools, Floats, Ints, dot, ranges, starts, sum_by
from cacheopt.heuristics.papers.gradients import path_gradient
from cacheopt.instance.shortest import TIE
from cacheopt.models.statement.curves import Curves
from cacheopt.program.curves import unscaled
from cacheopt.program.program import Program, Role, Tail
from cacheopt.program.translation import CurveSource, Translation

MOST_CELLS = 1_000_000  # of a dense block of rows × copies


class Changes(NamedTuple):
    """The activity of `row` is higher by `amount` with `copy` than without it."""

    row: Ints
    copy: Ints
    amount: Floats

    def within(self, rows: slice) -> "Changes":
        """Those of these rows, which are then counted from 0."""
        some = (self.row >= rows.start) & (self.row < rows.stop)
        return Changes(self.row[some] - rows.start, self.copy[some], self.amount[some])


class _Curve(NamedTuple):
    """Smooth rows, with the atom that they stand for."""

    rows: slice
    atom: Curves
    scale: Floats  # × an activity is the atom's argument
    rounding: Floats  # gains that cancel up to this come to 0, where a utility may be upright

    @staticmethod
    def of(source: CurveSource, program: Program) -> "_Curve":
        _, factors = unscaled(source.atom)
        return _Curve(source.rows, source.atom, source.amount(factors), TIE * np.abs(program.base[source.rows]))

    def heights(self, activity: Floats, which: Ints | slice = slice(None)) -> Floats:
        argument = self.scale[which] * np.where(np.abs(activity) <= self.rounding[which], 0.0, activity)
        return np.where(self.atom.outside(argument, which), np.inf, self.atom.heights(argument, which))


class Marginals:
    """`x` is 0 or 1 for each copy. `y` is its probability, and only serves where the cost `is_linear`."""

    def __init__(self, translation: Translation) -> None:
        self.program = program = translation.program
        self.curves = [_Curve.of(source, program) for source in translation.curve_sources]
        self.paths = program.paths
        self.count = program.columns.of(Role.COPY).stop
        self.at_sites = np.flatnonzero(program.columns.site >= 0)  # the copies that need one
        self.site = program.columns.site[self.at_sites]

    @property
    def is_linear(self) -> bool:
        """In the misses, the copies and the sites, so that its mean is its value at their means."""
        return not (self.program.curves or self.program.tails)

    @property
    def magnitude(self) -> float:
        """Of the parts that may cancel in the linear cost."""
        return abs(self.program.constant) + float(self.program.hop_cost.sum())

    def linear_cost(self, y: Floats) -> float:
        program = self.program
        return program.constant + dot(program.columns.cost, self._columns(y)) + dot(program.hop_cost, self._misses(y))

    def linear_savings(self, y: Floats) -> Floats:
        """That cost without each copy, less that with it."""
        cost = self.program.columns.cost
        savings = path_gradient(self.paths, self.program.hop_cost, y) - cost[: self.count]
        if len(self.at_sites):
            savings[self.at_sites] -= cost[self.site] * self._alone_at_site(y)
        return savings

    def cost(self, x: Floats) -> float:
        """Infinite where some curve has no value, as for an unstable queue."""
        cost = self.linear_cost(x)
        if self.is_linear:
            return cost
        activity, limit = self._activity(x), self.program.limit
        for curve in self.curves:
            cost += curve.heights(activity[curve.rows]).sum()
        for tail in self.program.tails:
            cost += _tail_costs(tail, (activity - limit)[tail.rows, None])[0]
        return float(cost)

    def savings(self, x: Floats) -> Floats:
        """The cost without each copy, less that with it. The cost of x is finite."""
        savings = self.linear_savings(x)
        if self.is_linear:
            return savings
        activity, changes = self._activity(x), self._changes(x)
        flip = 1 - 2 * x  # what flipping each copy adds to it
        rise = np.zeros(self.count)  # of the cost, by that flip
        for curve in self.curves:
            row, copy, amount = changes.within(curve.rows)
            now = activity[curve.rows]
            flipped = curve.heights(now[row] + flip[copy] * amount, row)
            rise += sum_by(copy, flipped - curve.heights(now)[row], self.count)
        for tail in self.program.tails:
            row, copy, amount = changes.within(tail.rows)
            excess = (activity - self.program.limit)[tail.rows]
            steps = csc_array((flip[copy] * amount, (row, copy)), shape=(len(excess), self.count))
            rise += _tail_rises(tail, excess, steps)
        return savings - flip * rise

    def keeps_limits(self, x: Floats) -> bool:
        return self.program.feasible(self._activity(x))

    def fits(self, x: Floats) -> Bools:
        """The copies that are not held, and whose addition breaks no limit, nor a broken one further."""
        program, (row, copy, amount) = self.program, self._changes(x)
        room = np.where(program.hard, program.limit + program.slack - self._activity(x), np.inf)
        fits = x == 0
        fits[copy[amount > np.maximum(room, 0.0)[row]]] = False
        return fits

    def _misses(self, y: Floats) -> Floats:
        return self.paths.along(1 - y[self.paths.node], np.multiply)

    def _columns(self, y: Floats) -> Floats:
        """The copies, and then the chance that each site is open."""
        closed = np.ones(len(self.program.columns))
        np.multiply.at(closed, self.site, 1 - y[self.at_sites])
        return np.append(y, 1 - closed[self.count :])

    def _alone_at_site(self, y: Floats) -> Floats:
        """The chance that the site of each copy holds no other."""
        columns, is_certain = len(self.program.columns), y[self.at_sites] == 1
        absent = np.where(is_certain, 1.0, 1 - y[self.at_sites])
        all_absent = np.ones(columns)
        np.multiply.at(all_absent, self.site, absent)
        certain = np.bincount(self.site[is_certain], minlength=columns)[self.site]
        has_certain_other = certain > np.where(is_certain, 1, 0)
        return np.where(has_certain_other, 0.0, all_absent[self.site] / absent)

    def _activity(self, x: Floats) -> Floats:
        program = self.program
        activity = program.base + program.on_columns @ self._columns(x)
        return activity + program.on_hops @ self._misses(x) if program.on_hops.nnz else activity

    @cached_property
    def _on_copies(self) -> csr_array:
        return csr_array(self.program.on_columns[:, : self.count])

    def _changes(self, x: Floats) -> Changes:
        program, matrix = self.program, self._on_copies
        if len(self.at_sites):
            shape = len(program.columns), self.count
            matrix = matrix + program.on_columns @ csr_array(
                (self._alone_at_site(x), (self.site, self.at_sites)), shape
            )
        if program.on_hops.nnz:
            matrix = matrix - program.on_hops @ self._spared(x)
        row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return Changes(row, matrix.indices, matrix.data)

    def _spared(self, x: Floats) -> csr_array:
        """Hops × copies: 1 where the request passes the hop without that copy, and not with it."""
        paths, held = self.paths, x[self.paths.node]
        met = paths.along(held, np.add)  # the copies up to each hop
        first_held = paths.along(np.where((held == 1) & (met == 1), np.arange(len(paths)), 0), np.maximum)
        # A hop that is passed is spared by any copy up to it. After one copy, it is spared by that alone.
        first = np.where(met == 0, paths.start[paths.request], first_held)
        count = np.select([met == 0, met == 1], [paths.depth + 1, 1], 0)
        copies = paths.node[ranges(first, count)]
        return csr_array((np.ones(len(copies)), copies, starts(count)), shape=(len(paths), self.count))


def _tail_costs(tail: Tail, excess: Floats) -> Floats:
    """Of each column of excesses."""
    if (tail.caps == 1).all():
        return excess.max(axis=0)
    order = np.argsort(-excess, axis=0)
    prices = np.diff(np.minimum(np.cumsum(tail.caps[order], axis=0), 1.0), axis=0, prepend=0.0)
    return (prices * np.take_along_axis(excess, order, axis=0)).sum(axis=0)


def _tail_rises(tail: Tail, excess: Floats, steps: csc_array) -> Floats:
    """By how much each column of steps raises the tail's cost."""
    rises, width = np.zeros(steps.shape[1]), max(MOST_CELLS // len(excess), 1)
    for low in range(0, len(rises), width):
        some = slice(low, low + width)
        rises[some] = _tail_costs(tail, excess[:, None] + steps[:, some].toarray())
    return rises - _tail_costs(tail, excess[:, None])
