"""A problem as a ChainProgram: its objective, and every limit that is linear and that misses never help."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array, vstack

from cacheopt.arrays import Bools, Floats, find, starts, sum_by
from cacheopt.evaluation import SolutionSpace, reference_cost
from cacheopt.evaluation.packing import equal_sizes, rounding_slack
from cacheopt.instance import Paths, Placement
from cacheopt.models.cases import Scenarios
from cacheopt.models.papers.elastic import Congestion, Rent
from cacheopt.models.papers.fair import FairGain
from cacheopt.models.papers.gain import Gain
from cacheopt.models.parts.across import FetchCost
from cacheopt.models.parts.base import Objective
from cacheopt.models.parts.functions import CustomObjective
from cacheopt.models.parts.hits import Hits
from cacheopt.models.parts.link_cost import STABLE, LinkCost
from cacheopt.models.problem import Problem
from cacheopt.relaxations.lagrangian.forms import Side, sides
from cacheopt.relaxations.lagrangian.layout import Layout, Linear, Terms
from cacheopt.relaxations.lagrangian.program import ChainProgram, Curve, Curves, Tail


class Unpriced(Exception):
    """What keeps the objective from being priced."""


@dataclass(frozen=True)
class Priced:
    """The program's first rows are the `sides`. It leaves out the parts that are `unpriced`, so it is a relaxation."""

    program: ChainProgram
    layout: Layout
    sides: list[Side]
    unpriced: list[str]


def priced(problem: Problem, presolve: bool = True) -> Priced | str:
    """Or else the name of what cannot be priced. Without `presolve`, it tightens only what the verifier does too."""
    if problem.routing == "free" or problem.admits:
        return "free routing" if problem.routing == "free" else repr(problem.objective)
    try:
        for _, term in problem.objective.terms():
            if not isinstance(term, Gain | Hits | FairGain | LinkCost | Rent | FetchCost | CustomObjective):
                raise Unpriced(repr(term))
        return _Builder(problem, presolve).build()
    except Unpriced as cause:
        return str(cause)


def priced_for_rates(problem: Problem) -> Priced:
    """The limits of a problem of admitted rates, with the loads that a rate of 1 for every request would cause."""
    net = problem.instance
    return _Builder(problem.with_parts(Gain()).on(replace(net, request_rate=np.ones(len(net.requests))))).build(False)


@dataclass
class _Cost:
    pairs: Floats
    hops: Floats
    constant: float = 0.0

    def add(self, row: Linear, factors: Floats) -> None:
        self.constant += float(factors @ row.constant)
        self.pairs += row.on_pairs.T @ factors
        if row.on_hops.nnz:
            self.hops += row.on_hops.T @ factors


class _Builder:
    def __init__(self, problem: Problem, presolve: bool = False) -> None:
        self.presolve = presolve
        self.problem, self.sign = problem, -1.0 if problem.objective.maximize else 1.0
        self.sides = list(sides(problem))
        self.own = self._own_terms()
        fetch = [term.current for _, term in problem.objective.terms() if isinstance(term, FetchCost)]
        wanting = [*(side.terms or [] for side in self.sides), *(terms for _, terms, _ in self.own)]
        self.layout = Layout(problem, wanting, fetch[0] if fetch else Placement.empty())
        self.blocks: list[tuple[Linear, Floats, Floats]] = []  # (rows, their limits, their most prices)
        self.curves: list[Curves] = []
        self.term = 0  # the place of the objective's term that is being added

    def _own_terms(self) -> list[tuple[int | None, Terms, float]]:
        """(case, terms, constant) of the user's objectives, as costs."""
        problem, found = self.problem, []
        for (weight, term), own in zip(
            problem.own_terms, problem.statement.terms if problem.statement else (), strict=True
        ):
            for number, form in enumerate(own.forms):
                if form is None:
                    raise Unpriced(f"{term!r}, which is not linear in the documented names alone")
                factor, constant = self.sign * weight, form[1] + (0.0 if problem.is_centred else own.constant)
                found.append(
                    (number if own.per_case else None, [(q, factor * c) for q, c in form[0]], factor * constant)
                )
        return found

    def build(self, scored: bool = True) -> Priced:
        problem, layout = self.problem, self.layout
        kept, unpriced, pinned, possible = self._limits()
        split, whole = problem.split, self._cost()
        worst = split if isinstance(split, Scenarios) and not split.linear else None
        scores = []
        for number, (scope, weight) in enumerate(zip(problem.scopes, problem.weights.tolist(), strict=True)):
            cost, share = (self._cost(), 1.0) if worst else (whole, weight)
            for self.term, (factor, term) in enumerate(problem.objective.terms() if scored else ()):
                self._add_term(cost, share * abs(factor), term.in_case(number, scope.instance), number, scope)
            self._add_own(cost, share, number)
            if worst:
                scores.append(
                    Linear(np.array([cost.constant]), csr_array(cost.pairs[None]), csr_array(cost.hops[None]))
                )
        if worst and self.curves:
            raise Unpriced(f"a cost that is not linear, under {worst!r}")
        self._add_own(whole, 1.0, None)
        tail = None
        if worst:
            caps = np.minimum(problem.weights / worst.tail, 1.0) if worst.tail else (problem.weights > 0).astype(float)
            tail = Tail(self._add_rows(_stacked(scores), np.zeros(len(scores))), caps)
        for factor, term in problem.objective.terms():
            if isinstance(term, FetchCost):
                self._add_fetching(whole, abs(factor) * term.cost, term.current)
        self._require_answers(whole)
        rows = _stacked([block[0] for block in self.blocks])
        if whole.hops.min(initial=0.0) < 0 or rows.on_hops.data.min(initial=0.0) < 0:
            raise Unpriced(f"{problem.objective!r}, which a miss can improve")
        limit, most_price = (np.concatenate([block[n] for block in self.blocks]) for n in (1, 2))
        program = ChainProgram(
            *(layout.start, layout.pair, whole.hops, layout.item, whole.pairs, pinned, possible, whole.constant),
            *(rows.on_pairs, rows.on_hops, rows.constant, limit, most_price, tuple(self.curves), tail),
        )
        return Priced(program, layout, kept, unpriced)

    def _cost(self) -> _Cost:
        return _Cost(np.zeros(len(self.layout.keys)), np.zeros(len(self.layout.pair)))

    def _add_rows(self, rows: Linear, limit: Floats, most_price: Floats | None = None) -> slice:
        first = sum(len(block[1]) for block in self.blocks)
        self.blocks.append((rows, limit, np.full(len(limit), np.inf) if most_price is None else most_price))
        return slice(first, first + len(limit))

    def _limits(self) -> tuple[list[Side], list[str], Bools, Bools]:
        """(the sides that get a row, the parts that do not, the pairs that are pinned, those that are possible)."""
        layout, net = self.layout, self.problem.instance
        rows, settled = layout.rows([side.terms or [] for side in self.sides])
        helped = np.diff(csr_array(rows.on_hops < 0).indptr) > 0
        usable = settled & ~helped & np.array([side.terms is not None for side in self.sides], dtype=bool)
        kept = np.flatnonzero(usable)
        rows = Linear(rows.constant[kept], rows.on_pairs[kept], rows.on_hops[kept]) if not usable.all() else rows
        rows.on_pairs.eliminate_zeros()
        limit = np.array([self.sides[n].most for n in kept.tolist()])
        names = [[quantity.name for quantity, _ in self.sides[n].terms or ()] for n in kept.tolist()]
        of_room, single = (
            np.array(["stored" in some for some in names], dtype=bool),
            np.array([some == ["x"] for some in names], dtype=bool),
        )
        fixing = np.where(self.presolve | of_room | single, limit, np.inf)
        pinned, possible = _fixed_pairs(
            rows, fixing, ~net.serves(layout.node, layout.item), self.problem.integer, 3 if self.presolve else 1
        )
        rounded = self.problem.integer & (self.presolve | ~of_room | equal_sizes(net))
        self._add_rows(rows, np.where(rounded, _whole_multiples(rows, limit), limit))
        unpriced = list(dict.fromkeys(self.sides[n].part for n in np.flatnonzero(~usable).tolist()))
        return [self.sides[n] for n in kept.tolist()], unpriced, pinned, possible

    def _add_own(self, cost: _Cost, share: float, case: int | None) -> None:
        if own := [entry for entry in self.own if entry[0] == case]:
            rows, settled = self.layout.rows([terms for _, terms, _ in own])
            if not settled.all():
                raise Unpriced(repr(self.problem.objective))
            cost.add(rows, np.full(len(own), share))
            cost.constant += share * sum(constant for *_, constant in own)

    def _measure(self, name: str, case: int, term: Objective) -> Linear:
        if (measure := self.layout.measure(name, case)) is None:
            raise Unpriced(f"{term!r} with {self.problem.routing} routing")
        return measure

    def _add_term(self, cost: _Cost, weight: float, term: Objective, case: int, space: SolutionSpace) -> None:
        layout, net = self.layout, space.instance
        if isinstance(term, Gain) or (isinstance(term, Congestion) and term.cost == "linear"):
            hops = layout.hops_of(case) if len(layout.nets) > 1 else slice(None)
            traffic = weight * net.request_traffic
            cost.hops[hops] += traffic[layout.request[hops] - layout.first_row[case]] * layout.unit_cost[hops]
            cost.constant += float(traffic @ layout.least[case])
            cost.constant -= weight * float(net.request_rate @ reference_cost(net)) * isinstance(term, Gain)
        elif isinstance(term, Hits):
            cost.add(self._measure("total_hits", case, term), np.array([-weight]))
        elif isinstance(term, FairGain):
            self._add_fairness(cost, weight, term, case, space)
        elif isinstance(term, LinkCost | Rent) and not term.convex_and_increasing(space):
            raise Unpriced(f"{term!r}, which is not proven convex and increasing")
        elif isinstance(term, Rent) and term.linear:
            cost.add(self._measure("stored", case, term), weight * term.prices(net))
        elif isinstance(term, Rent):
            top = np.full(len(net.nodes), net.item_size.sum())
            self._add_curves(
                self._measure("stored", case, term),
                weight,
                partial(term.rents, net),
                partial(term.marginal_rents, net),
                top,
                net.nodes,
            )
        elif isinstance(term, LinkCost):
            scale, top = term.scale(net), space.most_load
            if term.needs_stability:
                top = np.minimum(top, np.divide(STABLE, scale, out=np.full(len(top), np.inf), where=scale > 0))
            self._add_curves(
                self._measure("link_load", case, term),
                weight,
                partial(term.link_costs, net),
                partial(term.marginal_costs, net),
                top,
                map(">".join, net.links),
            )

    def _add_curves(
        self,
        rows: Linear,
        weight: float,
        cost: Curve,
        slope: Curve,
        top: Floats,
        names: Iterable[object],
        argument: Curve = np.positive,
    ) -> None:
        """Past `top` a curve goes on along its tangent, so that a search can find its way back."""

        def extended(activity: Floats) -> Floats:
            inside = np.clip(activity, 0.0, top)
            return weight * (cost(inside) + np.where(activity > top, slope(inside) * (activity - inside), 0.0))

        place = self._add_rows(rows, np.zeros(len(top)))
        self.curves.append(
            Curves(
                place,
                extended,
                lambda activity: weight * slope(np.clip(activity, 0.0, top)),
                top,
                [f"{self.term}>{name}" for name in names],
                argument,
            )
        )

    def _add_fairness(self, cost: _Cost, weight: float, term: FairGain, case: int, space: SolutionSpace) -> None:
        layout, net = self.layout, space.instance
        (group, count), counted = term.groups(net), term.counted(net)
        best = net.request_rate * (reference_cost(net) - net.request_size * layout.least[case])
        hops = layout.hops_of(case)
        row = layout.request[hops] - layout.first_row[case]
        loss = net.request_traffic[row] * layout.unit_cost[hops] * counted[group[row]]
        spare = best - sum_by(row, loss, len(best))  # with empty caches
        if np.isinf(term.at_zero) or (spare < -1e-9 * np.abs(best)).any():
            raise Unpriced(f"{term!r}, which some placements leave without a value")
        spare = np.where(spare > 1e-9 * np.abs(best), spare, 0.0) * counted[group]
        if count == len(best) and space.integer:  # a request's utility is a step function of its first hit
            chains = Paths(starts(np.diff(np.flatnonzero(np.diff(row, prepend=-1, append=-1)))), row, row)
            gain = spare[row] + chains.beyond(loss)
            later = np.where(layout.is_last[hops], spare[row], np.roll(gain, -1))
            cost.hops[hops] += weight * np.maximum(term.utility(gain) - term.utility(later), 0.0)
            most = spare.copy()
            most[row[::-1]] = gain[::-1]
            cost.constant -= weight * float(term.utility(most)[counted[group]].sum())
            return
        most = sum_by(group, spare, count) + sum_by(group[row], loss, count)
        top = np.where(most > 0, most * (1 - 1e-9), 0.0)

        def disutility(lost: Floats) -> Floats:
            return np.where(counted, -term.utility(most - lost), 0.0)

        def slope(lost: Floats) -> Floats:
            return np.where(most > 0, np.where(most > 0, most - lost + term.shift, 1.0) ** -term.alpha, 0.0)

        first = np.unique(group, return_index=True)[1]
        names = {"item": net.item_names(net.request_item), "user": net.node_names(net.request_node)}
        labels = names.get(term.per if isinstance(term.per, str) else "", np.arange(1, len(group) + 1))[first]
        rows = layout.linear(count, hops=(group[row], hops, loss))
        self._add_curves(rows, weight, disutility, slope, top, labels, lambda lost: most - lost)

    def _add_fetching(self, cost: _Cost, price: float, current: Placement) -> None:
        """x_t − x_(t−1) ≤ 0 may be broken, at the price of the fetch."""
        layout = self.layout
        new = (layout.period == 0) & (current.at(self.problem.instance, layout.node, layout.item) == 0)
        cost.pairs += price * layout.size * new
        later = np.flatnonzero(layout.period > 0)
        earlier = find(layout.keys, layout.key(layout.node[later], layout.item[later], layout.period[later] - 1))
        triples = (
            np.tile(np.arange(len(later)), 2),
            np.concatenate((later, earlier)),
            np.repeat([1.0, -1.0], len(later)),
        )
        self._add_rows(layout.linear(len(later), pairs=triples), np.zeros(len(later)), price * layout.size[later])

    def _require_answers(self, cost: _Cost) -> None:
        """A request without a server must meet a copy. Any finite penalty on its last miss relaxes that."""
        layout = self.layout
        stranded = np.concatenate(
            [first + net.stranded for first, net in zip(layout.first_row, layout.nets, strict=False)]
        )
        if len(stranded):
            rows = sum(float(block[0].on_hops.sum()) for block in self.blocks[1:])
            penalty = 10 * (cost.hops.sum() + rows + np.abs(cost.pairs).max(initial=0.0)) or 1.0
            cost.hops[layout.start[1:][np.isin(layout.row, stranded)] - 1] += penalty


def _stacked(parts: list[Linear]) -> Linear:
    if len(parts) == 1:
        return parts[0]
    return Linear(
        np.concatenate([part.constant for part in parts]),
        csr_array(vstack([part.on_pairs for part in parts], format="csr")),
        csr_array(vstack([part.on_hops for part in parts], format="csr")),
    )


def _fixed_pairs(rows: Linear, limit: Floats, possible: Bools, integer: bool, rounds: int) -> tuple[Bools, Bools]:
    """(pinned, possible): a pair that would break a row by itself, whatever else is held, is settled."""
    entries, pinned = rows.on_pairs.tocoo(), np.zeros(len(possible), dtype=bool)
    row, column, a = entries.row, entries.col, entries.data
    for _ in range(rounds):
        least = sum_by(row, a * np.where(a > 0, pinned[column], possible[column]), len(limit))
        room = (limit - rows.constant - least)[row]
        margin = rounding_slack(np.abs(limit) + np.abs(least))[row]
        tight = (np.abs(a) > room + margin) & (room >= -margin) & (integer | (room <= 0)) & (possible & ~pinned)[column]
        if not tight.any():
            break
        possible[column[tight & (a > 0)]] = False
        pinned[column[tight & (a < 0) & possible[column]]] = True
    return pinned, possible


def _whole_multiples(rows: Linear, limit: Floats) -> Floats:
    """A row whose entries are all ±a can only come to multiples of a."""
    matrix, limit = rows.on_pairs, limit.copy()
    filled = np.flatnonzero(np.diff(matrix.indptr))
    if len(filled):
        low, high = (pick.reduceat(np.abs(matrix.data), matrix.indptr[filled]) for pick in (np.minimum, np.maximum))
        even = (low == high) & (np.diff(rows.on_hops.indptr)[filled] == 0) & (rows.constant[filled] == 0)
        most, unit = limit[filled[even]], low[even]
        limit[filled[even]] = (
            np.floor((most + rounding_slack(np.abs(most))) / unit * (1 + np.sign(most) * 1e-15)) * unit
        )
    return limit
