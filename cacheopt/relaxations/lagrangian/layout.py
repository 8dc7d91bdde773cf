"""Where a problem's copies and requests stand in a ChainProgram, and its documented names as sums over those."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from cacheopt.arrays import Bools, Floats, Ints, find, pair_key, ranges, starts
from cacheopt.evaluation import reference_cost
from cacheopt.evaluation.chains import Chains
from cacheopt.instance import Placement, Solution
from cacheopt.memory import require_memory
from cacheopt.models.cases import Periods
from cacheopt.models.parts.own.names import Quantity
from cacheopt.models.problem import Problem

Terms = list[tuple[Quantity, float]]
BYTES_PER_PAIR = 250


@dataclass(frozen=True)
class Linear:
    """Rows of constant + on_pairs·x + on_hops·miss."""

    constant: Floats
    on_pairs: csr_array
    on_hops: csr_array


class Layout:
    """Pairs are numbered by item, period and node, and requests by item, so that an item's numbers lie together.

    A copy that is on no chain has a pair only if some term in `wanting` is lower with it.
    """

    def __init__(self, problem: Problem, wanting: Iterable[Terms], kept: Placement) -> None:
        self.problem, net = problem, problem.instance
        self.nets = [scope.instance for scope in problem.scopes]
        self.periods = len(self.nets) if isinstance(problem.split, Periods) else 1
        chains = list(map(Chains.of, problem.scopes))
        self.least = [some.least for some in chains]
        self.first_row = starts(np.array([len(some.length) for some in chains]))
        length, item = (
            np.concatenate([some.length for some in chains]),
            np.concatenate([n.request_item for n in self.nets]),
        )
        order = np.argsort(item, kind="stable")
        self.row = order[length[order] > 0]  # of each chain, among the requests of all cases
        hops = ranges(starts(length)[self.row], length[self.row])
        self.start = starts(length[self.row])
        self.request = np.repeat(self.row.astype(np.int32), length[self.row])  # by hop
        self.unit_cost = np.concatenate([some.cost for some in chains])[hops]
        node = np.concatenate([some.node for some in chains])[hops]
        self.link = np.concatenate([n.paths.link for n in self.nets])[hops] if problem.routing == "fixed" else None
        del hops, chains
        period = self.case_of(self.request) if self.periods > 1 else 0
        keys = self.key(node, item[self.request], period)
        extra = np.concatenate([self.key(kept.node, kept.item, 0), *self._wanted(wanting)])
        self.keys, self.pair = _numbered(keys, extra, len(net.items) * self.periods * len(net.nodes))
        if self.periods > 1:  # a copy may be kept through a period in which no request meets it
            item_of, rest = np.divmod(self.keys, self.periods * len(net.nodes))
            some = np.unique(self.key(rest % len(net.nodes), item_of, 0))
            every = np.sort((some[:, None] + len(net.nodes) * np.arange(self.periods)).ravel())
            self.keys, self.pair = every, np.searchsorted(every, self.keys).astype(np.int32)[self.pair]
        self.item, rest = np.divmod(self.keys, max(self.periods * len(net.nodes), 1))
        self.period, self.node = np.divmod(rest, max(len(net.nodes), 1))
        self.size = net.item_size[self.item]

    def key(self, node: Any, item: Any, period: Any) -> Ints:
        return pair_key(pair_key(item, period, self.periods), node, len(self.problem.instance.nodes))

    def case_of(self, row: Ints) -> Ints:
        return np.searchsorted(self.first_row, row, side="right") - 1

    def _period(self, case: int | None) -> int:
        return (case or 0) if self.periods > 1 else 0

    def _wanted(self, wanting: Iterable[Terms]) -> list[Ints]:
        net, single, whole = self.problem.instance, [], set()
        for (name, key, case), factor in (term for terms in wanting for term in terms):
            if factor < 0 and name == "x":
                single.append((net.node_index[key[0]], net.item_index[key[1]], self._period(case)))
            elif factor < 0 and name in ("stored", "copies"):
                whole.add((name, key, self._period(case)))
        nodes, items = np.arange(len(net.nodes)), np.arange(len(net.items))
        count = sum(len(items) if name == "stored" else len(nodes) for name, *_ in whole)
        require_memory(BYTES_PER_PAIR * count, "the copies that a limit asks for")
        return [self.key(*np.array(single, dtype=np.int64).reshape(-1, 3).T)] + [
            self.key(net.node_index[key], items, period)
            if name == "stored"
            else self.key(nodes, net.item_index[key], period)
            for name, key, period in whole
        ]

    def hops_of(self, case: int) -> Ints:
        if len(self.nets) == 1:
            return np.arange(len(self.pair), dtype=np.int32)
        return np.flatnonzero((self.request >= self.first_row[case]) & (self.request < self.first_row[case + 1]))

    @cached_property
    def is_last(self) -> Bools:
        last = np.zeros(len(self.pair), dtype=bool)
        last[self.start[1:] - 1] = True
        return last

    def measure(self, name: str, case: int | None) -> Linear | None:
        """A documented name with one row for each of its indices. None if the chains do not settle it."""
        number, net = case or 0, self.nets[case or 0]
        if name in ("stored", "copies"):
            pairs = np.flatnonzero(self.period == self._period(case))
            owner, count = (self.node, len(net.nodes)) if name == "stored" else (self.item, len(net.items))
            return self.linear(
                count, pairs=(owner[pairs], pairs, self.size[pairs] if name == "stored" else np.ones(len(pairs)))
            )
        if name not in ("cost", "gain") and (self.link is None or name not in ("link_load", "hit", "total_hits")):
            return None
        hops, size = self.hops_of(number), net.request_size
        row = self.request[hops] - self.first_row[number]
        if name in ("cost", "gain"):
            sign, least = 1 if name == "cost" else -1, size * self.least[number]
            constant = least if name == "cost" else reference_cost(net) - least
            return self.linear(len(size), hops=(row, hops, sign * size[row] * self.unit_cost[hops]), constant=constant)
        assert self.link is not None
        if name == "link_load":
            return self.linear(len(net.links), hops=(self.link[hops], hops, net.request_traffic[row]))
        row, hops, travels = row[self.is_last[hops]], hops[self.is_last[hops]], (net.paths.length > 0).astype(float)
        if name == "hit":
            return self.linear(len(size), hops=(row, hops, -np.ones(len(row))), constant=travels)
        return self.linear(
            1, hops=(0 * row, hops, -net.request_rate[row]), constant=np.array([net.request_rate @ travels])
        )

    def linear(self, rows: int, *, pairs: Any = None, hops: Any = None, constant: Floats | None = None) -> Linear:
        """From (row, column, value) triples."""

        def matrix(triples: Any, columns: int) -> csr_array:
            if triples is None:
                return csr_array((rows, columns))
            row, column, value = triples
            return csr_array(coo_array((value, (row.astype(np.int32), column.astype(np.int32))), shape=(rows, columns)))

        return Linear(
            np.zeros(rows) if constant is None else constant,
            matrix(pairs, len(self.keys)),
            matrix(hops, len(self.pair)),
        )

    def rows(self, forms: list[Terms]) -> tuple[Linear, Bools]:
        """(the forms as rows, whether the chains settle each). A copy without a pair is not held."""
        groups: dict[tuple[str, int | None], list[tuple[int, Any, float]]] = {}
        for number, terms in enumerate(forms):
            for (name, key, case), coefficient in terms:
                groups.setdefault((name, case), []).append((number, key, coefficient))
        total, settled = self.linear(len(forms)), np.ones(len(forms), dtype=bool)
        for (name, case), entries in groups.items():
            row, factor = np.array([entry[0] for entry in entries]), np.array([entry[2] for entry in entries])
            index = self._indices(name, case, [entry[1] for entry in entries])
            row, index, factor = row[index >= 0], index[index >= 0], factor[index >= 0]
            if name == "x":
                part = self.linear(len(forms), pairs=(row, index, factor))
            elif (measure := self.measure(name, case)) is None:
                settled[row] = False
                continue
            else:
                mix = csr_array(coo_array((factor, (row, index)), shape=(len(forms), len(measure.constant))))
                part = Linear(mix @ measure.constant, mix @ measure.on_pairs, mix @ measure.on_hops)
            total = Linear(total.constant + part.constant, total.on_pairs + part.on_pairs, total.on_hops + part.on_hops)
        return total, settled

    def _indices(self, name: str, case: int | None, keys: list[Any]) -> Ints:
        net = self.nets[case or 0]
        if name == "x":
            node, item = np.array([net.node_index[v] for v, _ in keys]), np.array([net.item_index[i] for _, i in keys])
            return find(self.keys, self.key(node, item, self._period(case)))
        if name in ("cost", "gain", "hit"):
            return np.array(keys) - 1 if net.request_number is None else np.searchsorted(net.request_number, keys)
        index: dict[Any, int] = {"stored": net.node_index, "copies": net.item_index}.get(name, {})
        if name == "link_load":
            index = {link: number for number, link in enumerate(net.links)}
        return np.array([index.get(key, -1 if name == "link_load" else 0) for key in keys])

    def solution(self, x: Bools) -> Solution:
        placements = [
            Placement.of(self.node[held].astype(np.int32), self.item[held].astype(np.int32))
            for held in (x & (self.period == t) for t in range(self.periods))
        ]
        return Solution.of_cases(map(Solution, placements)) if self.periods > 1 else Solution(placements[0])

    def held(self, solution: Solution) -> Bools:
        """The solution's whole copies, by pair."""
        x = np.zeros(len(self.keys) + 1, dtype=bool)
        for period, part in enumerate(solution.parts[: self.periods]):
            copies = part.placement
            x[find(self.keys, self.key(copies.node, copies.item, period)[copies.probability == 1])] = True
        return x[:-1]


def _numbered(keys: Ints, extra: Ints, most: int) -> tuple[Ints, Ints]:
    """(the distinct keys of both, ascending; the position of each of `keys`)."""
    if most > 20 * len(keys):
        distinct, position = np.unique(np.concatenate((keys, extra)), return_inverse=True)
        return distinct, position[: len(keys)].astype(np.int32)
    seen = np.zeros(most, dtype=bool)
    seen[keys] = seen[extra] = True
    return np.flatnonzero(seen), (np.cumsum(seen, dtype=np.int32) - 1)[keys]
