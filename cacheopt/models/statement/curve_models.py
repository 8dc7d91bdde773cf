"""Curves in Pyomo. Any can be written as it stands; curves of the requests' gains have tighter forms."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from cacheopt.arrays import Floats, Ints, sum_by
from cacheopt.evaluation import Limit, reference_cost
from cacheopt.instance.shortest import TIE
from cacheopt.models.core.copies import Core, linear
from cacheopt.models.core.fixed_routing import FixedRouting
from cacheopt.models.core.option_routing import OptionRouting
from cacheopt.models.statement.curves import Curves
from cacheopt.models.statement.expressions import core_of, expressions, without_background
from cacheopt.models.statement.forms import Quantity, Terms
from cacheopt.models.statement.score import Ranges


def express(curves: Curves, core: Core, ranges: Ranges, sign: float) -> Any:
    """`sign` × the curves are a cost."""
    if core.background is not None:
        return _as_stated(
            replace(curves, argument=without_background(core, curves.argument)), core, ranges, widened=False
        )
    shape = curves.times(sign).shape(ranges)
    if shape.falling and (quantity := curves.quantity) is not None and _adds_up_gains(curves, quantity, core):
        inner = core_of(core, quantity)
        gains = _Gains(curves, curves.argument.terms[quantity], inner)
        if isinstance(inner, OptionRouting) and inner.space.integer and gains.one_request_each:
            return gains.by_option(inner)
        if isinstance(inner, FixedRouting) and inner.space.integer and gains.one_request_each:
            return gains.telescoped(inner)
        if isinstance(inner, FixedRouting) and inner.space.integer and shape.convex:
            return gains.with_chords(inner)
    return _as_stated(curves, core, ranges, widened=core.form == "product" and not shape.falling)


def _adds_up_gains(curves: Curves, quantity: Quantity, core: Core) -> bool:
    """Each form is a weighted sum of gains, and no request counts in two."""
    if quantity.name != "gain" or core_of(core, quantity).net.detour is not None:
        return False
    terms = curves.argument.terms[quantity]
    unlimited_above = curves.domain is None or (curves.domain.least <= 0 and curves.domain.most == np.inf)
    once_each = len(np.unique(terms.number)) == len(terms.number)
    finite_at_zero = curves.domain is not None or np.isfinite(curves.heights(np.zeros(len(curves.weight)))).all()
    plain_sums = not curves.argument.constant.any() and (terms.factor > 0).all()
    return bool(unlimited_above and once_each and finite_at_zero and plain_sums)


def _terms(curves: Curves, forms: Ints, levels: list[Any]) -> Any:
    weights = (curves.factor * curves.weight[forms]).tolist()
    return pyo.quicksum(w * curves.function.apply(level) for w, level in zip(weights, levels, strict=True) if w)


def _as_stated(curves: Curves, core: Core, ranges: Ranges, widened: bool) -> Any:
    """Each form that can vary gets a variable with bounds, on which tangents and envelopes are built."""
    domain, quantity = curves.domain, curves.quantity
    low, high = curves.range(ranges.possible)
    least, most = curves.argument.range(ranges.possible)
    confined = (least < low) | (most > high)
    varies = (low < high) & (curves.weight != 0)
    live = np.flatnonzero(varies | confined)
    constant = float(curves.heights(low)[~varies].sum())
    bodies = expressions(core, curves.argument.take(live))
    if quantity is not None and quantity.name == "rate" and domain is None:  # these have their bounds already
        return constant + _terms(curves, live, bodies)
    if widened:  # a form often sits at the top of its range, and IPOPT needs room inside
        high = np.minimum(2 * high - low, np.inf if domain is None else domain.most)
    words = (domain.kind, [domain.text(form) for form in live.tolist()]) if domain and confined.any() else None
    inner = core if quantity is None else core_of(core, quantity)
    levels = inner.define("level", bodies, low[live], high[live], words)
    scored = [level for level, counts in zip(levels, varies[live], strict=True) if counts]
    return constant + _terms(curves, np.flatnonzero(varies), scored)


class _Gains:
    """Curves of Σ factor × gain over groups of requests, with whole copies (Fair Caching Networks)."""

    def __init__(self, curves: Curves, terms: Terms, core: Core) -> None:
        self.curves = curves
        self.count = len(curves.argument)
        self.one_request_each = len(np.unique(terms.row)) == len(terms.row)
        # A request that is in no form is put in the first, with the factor 0.
        self.group = np.zeros(len(core.net.requests), dtype=np.int64)
        self.factor = np.zeros(len(self.group))
        self.group[terms.number] = terms.row
        self.factor[terms.number] = terms.factor

    def by_option(self, core: OptionRouting) -> Any:
        """The term of each option is a number. An option that leaves the domain is ruled out."""
        curves, reference = self.curves, reference_cost(core.net)[core.request]
        gain = np.where(np.abs(reference - core.cost) <= TIE * reference, 0.0, reference - core.cost)
        argument, group = self.factor[core.request] * gain, self.group[core.request]
        counts = self.factor[core.request] > 0
        barred = curves.outside(argument, group) & counts
        taken = core.linear_sums(self.count, group, barred.astype(float), core.answers)
        self._forbid(core, [(form, taken[form]) for form in np.unique(group[barred]).tolist()])
        heights = np.where(barred | ~counts, 0.0, curves.heights(argument, group))
        without_request = np.setdiff1d(np.arange(self.count), group[counts])
        constant = float(curves.heights(np.zeros(len(without_request)), without_request).sum())
        return linear(heights, core.answers, constant)

    def telescoped(self, core: FixedRouting) -> Any:
        """A request's gain is a step function of its first hit, so its term is linear in the misses."""
        curves, paths = self.curves, core.net.paths
        worth, group = self._worth(core), self.group[paths.request]
        later = self._later(core, worth)
        with np.errstate(invalid="ignore"):
            step = np.where(worth > 0, curves.heights(later + worth, group) - curves.heights(later, group), 0.0)
        needed = np.isinf(step)
        self._forbid(core, [(int(group[hop]), core.miss[hop]) for hop in np.flatnonzero(needed)])
        best = curves.heights(sum_by(group, worth, self.count))
        return float(best.sum()) - core.weighted_misses(np.where(needed, 0.0, step))

    def with_chords(self, core: FixedRouting) -> Any:
        """Whole copies gain either nothing or at least `least`. Between the two, the curve is replaced by its chord.

        That has the same optimum, a far tighter relaxation, and no upright tangent at 0.
        """
        curves, count = self.curves, self.count
        worth, group = self._worth(core), self.group[core.net.paths.request]
        most = sum_by(group, worth, count)
        live = np.flatnonzero(most > 0)
        gains = core.linear_sums(count, group, -worth, core.miss, most)

        last = np.flatnonzero((worth > 0) & (self._later(core, worth) == 0))
        least = np.full(count, np.inf)
        np.minimum.at(least, group[last], worth[last])
        requests = np.bincount(group[last], minlength=count).astype(float)
        hits = core.linear_sums(count, group[last], -np.ones(len(last)), [core.miss[hop] for hop in last], requests)
        nothing = core.add("gains_nothing", pyo.Var(live.tolist(), bounds=(0, 1), initialize=1))
        core.derived += [(nothing[g], 1 - hits[g]) for g in live]
        core.rows("gains_nothing_unless_hit", (nothing[g] + hits[g] >= 1 for g in live))

        lifted = [gains[g] + float(least[g]) * nothing[g] for g in live]
        levels = core.define("gain_rate", lifted, least[live], most[live])
        at_zero = curves.heights(np.zeros(count))
        total = float(at_zero[most <= 0].sum()) + _terms(curves, live, levels)
        drop = curves.heights(least[live], live) - at_zero[live]
        self._forbid(core, [(g, nothing[g]) for g in live[np.isinf(drop)].tolist()])
        drops = zip(drop.tolist(), live.tolist(), strict=True)
        return total - pyo.quicksum(fall * nothing[g] for fall, g in drops if np.isfinite(fall))

    def _worth(self, core: FixedRouting) -> Floats:
        """What each hop's link adds to its form, in the forms that count."""
        net, request = core.net, core.net.paths.request
        factor = np.where(self.curves.weight[self.group] != 0, self.factor, 0.0)
        return (factor * net.request_size)[request] * net.link_cost[net.paths.link]

    @staticmethod
    def _later(core: FixedRouting, worth: Floats) -> Floats:
        """For each hop, what the request adds to its form if the first copy is one node further on."""
        paths = core.net.paths
        later = np.roll(paths.beyond(worth), -1)
        later[paths.start[1:][paths.length > 0] - 1] = 0.0
        return later

    def _forbid(self, core: Core, bodies: list[tuple[int, Any]]) -> None:
        """Each body has to be 0, or else its form leaves the domain."""
        if (domain := self.curves.domain) is not None:
            core.impose("gains", (Limit(domain.kind, domain.text(form), body, upper=0) for form, body in bodies))
