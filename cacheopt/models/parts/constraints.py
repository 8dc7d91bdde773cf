"""The shipped constraints."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cacheopt.errors import InputError, require_number
from cacheopt.evaluation import Kind, Limit, PackingLimits, SolutionSpace
from cacheopt.instance import Instance, Placement
from cacheopt.models.parts.base import Constraint
from cacheopt.units import spelt, step


class CacheCapacity(Constraint):
    """No node stores more than its `cache`."""

    on_copies = limits_room = True

    def check(self, space: SolutionSpace) -> None:
        if space.instance.cache is None:
            raise InputError("this problem limits caches, so the nodes table needs a 'cache' column")

    def limits(self, net: Instance, m: Any) -> Iterator[Limit]:
        assert net.cache is not None
        unit = net.units.get("size")
        kind = Kind("{} caches are full", "some cache would need at least {} more room", given=True, unit=unit)
        for number, (v, cache) in enumerate(zip(net.nodes, net.cache.tolist(), strict=True)):
            text = f"cache {v!r} holds at most {spelt(cache, unit)}"
            yield Limit(kind, text, m.stored[v], upper=cache, priced=("cache", number), key=v)

    def restrict(self, net: Instance, packing: PackingLimits) -> bool:
        assert net.cache is not None
        packing.capacity = np.minimum(packing.capacity, net.cache)
        return True


@dataclass(frozen=True)
class LinkCapacity(Constraint):
    """No link carries more than this share of its `capacity`."""

    utilisation: float = 1.0

    def __post_init__(self) -> None:
        require_number("utilisation", self.utilisation)

    def check(self, space: SolutionSpace) -> None:
        require_capacities(space.instance)

    def limits(self, net: Instance, m: Any) -> Iterator[Limit]:
        kind = Kind(
            "{} links are full",
            "some link is loaded to at least {} of its capacity",
            self.utilisation,
            per=("point of utilisation", 0.01),
        )
        for number in np.flatnonzero(np.isfinite(net.link_capacity)).tolist():
            (u, v), capacity = net.links[number], float(net.link_capacity[number])
            most = self.utilisation * capacity
            text = f"link {u!r} → {v!r} carries at most {spelt(most, net.units.get('load'))}"
            yield Limit(
                kind,
                text,
                m.link_load[u, v],
                upper=most,
                priced=("link", number),
                unit=capacity,
                key=f"{u}>{v}",
                body_unit=net.units.get("load"),
            )


@dataclass(frozen=True)
class CacheBudget(Constraint):
    """All caches together store at most `total`."""

    total: float
    on_copies = limits_room = True

    def __post_init__(self) -> None:
        require_number("total", self.total)

    def limits(self, net: Instance, m: Any) -> Iterator[Limit]:
        stored = sum(m.stored[v] for v in m.nodes)
        unit = net.units.get("size")
        per = step(self.total, unit) if unit else ("unit of size", 1)
        kind = Kind("{} budgets are spent", "the budget would have to be at least {}", self.total, per=per, unit=unit)
        yield Limit(kind, f"all caches together hold at most {spelt(self.total, unit)}", stored, upper=self.total)

    def restrict(self, net: Instance, packing: PackingLimits) -> bool:
        packing.budget = min(packing.budget, self.total)
        return True


class _NamedCopies(Constraint):
    on_copies = True

    def __init__(self, copies: Any) -> None:
        self.copies = list(copies) if isinstance(copies, Iterator) else copies

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(getattr(self.copies, 'frame', self.copies))} copies)"

    def check(self, space: SolutionSpace) -> None:
        if (self.placement(space.instance).probability != 1).any():
            raise InputError(f"{type(self).__name__} takes whole copies, not probabilities")

    def placement(self, net: Instance) -> Placement:
        return Placement.from_table(net, self.copies, type(self).__name__)

    def names(self, net: Instance) -> list[tuple[str, str]]:
        placement = self.placement(net)
        return list(zip(net.node_names(placement.node), net.item_names(placement.item), strict=True))


class Pinned(_NamedCopies):
    """These copies are held: (node, item) pairs, or a table with those columns."""

    def limits(self, net: Instance, m: Any) -> Iterator[Limit]:
        kind = Kind("{} copies are pinned")
        return (
            Limit(kind, f"{i!r} is pinned at {v!r}", m.x[v, i], lower=1, key=f"{v}>{i}") for v, i in self.names(net)
        )

    def restrict(self, net: Instance, packing: PackingLimits) -> bool:
        packing.pinned = packing.pinned.joined(self.placement(net))
        return True


class Forbidden(_NamedCopies):
    """These copies are not held: (node, item) pairs, or a table with those columns."""

    def limits(self, net: Instance, m: Any) -> Iterator[Limit]:
        kind = Kind("{} copies are forbidden")
        return (
            Limit(kind, f"{i!r} is forbidden at {v!r}", m.x[v, i], upper=0, key=f"{v}>{i}") for v, i in self.names(net)
        )

    def restrict(self, net: Instance, packing: PackingLimits) -> bool:
        packing.forbidden = packing.forbidden.joined(self.placement(net))
        return True


class Exactly(Constraint):
    """These copies and no others, so that only rates and routing are left to decide. Periods have a placement each."""

    on_copies = True

    def __init__(self, placements: Sequence[Placement]) -> None:
        self.placements = placements

    def __repr__(self) -> str:
        return "the given placement"

    def in_case(self, number: int, net: Instance) -> "Exactly":
        return Exactly([self.placements[number]])

    def limits(self, net: Instance, m: Any) -> Iterator[Limit]:
        held, kind = self.placements[0], Kind("{} copies are given")
        for v, i, y in zip(
            net.node_names(held.node), net.item_names(held.item), held.probability.tolist(), strict=True
        ):
            yield Limit(kind, f"{i!r} is held at {v!r}", m.x[v, i], y, y)
        total = float(held.probability.sum())
        yield Limit(kind, "no other copy is held", sum(m.copies[i] for i in m.catalog), upper=total)

    def restrict(self, net: Instance, packing: PackingLimits) -> bool:
        held = self.placements[0]
        if whole := bool((held.probability == 1).all()):
            packing.pinned, packing.capacity = (
                packing.pinned.joined(held),
                np.minimum(packing.capacity, held.stored(net)),
            )
        return whole


class MaxChanges(_NamedCopies):
    """At most `most` copies are added to the `current` placement or, if `removals` count, dropped from it."""

    def __init__(self, current: Any, most: float, *, removals: bool = True) -> None:
        super().__init__(current)
        self.most, self.removals = require_number("most", most), removals

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, most={self.most:g}, removals={self.removals})"

    def known_plan(self, net: Instance) -> Placement:
        return self.placement(net)

    def limits(self, net: Instance, m: Any) -> Iterator[Limit]:
        current = self.names(net)
        kept = sum(m.x[copy] for copy in current)
        added = sum(m.copies[i] for i in m.catalog) - kept
        changes = added + len(current) - kept if self.removals else added
        verb = "added or removed" if self.removals else "added"
        kind = Kind("{} limits on changes bind", "it takes at least {} changes", self.most, per=("change", 1))
        yield Limit(kind, f"at most {self.most:g} copies are {verb}", changes, upper=self.most, size=len(current))


@dataclass(frozen=True, kw_only=True)
class Copies(Constraint):
    """Each of `items` (by default every item) has from `least` to `most` cached copies."""

    least: float = 0
    most: float | None = None
    items: Any = None
    on_copies = True

    def __post_init__(self) -> None:
        require_number("least", self.least)
        if self.most is not None:
            require_number("most", self.most)
        if isinstance(self.items, Iterator):
            object.__setattr__(self, "items", list(self.items))

    def check(self, space: SolutionSpace) -> None:
        self.numbers(space.instance)

    def numbers(self, net: Instance) -> list[int]:
        if self.items is None:
            return list(range(len(net.items)))
        several = isinstance(self.items, Iterable) and not isinstance(self.items, str)
        return [net.item_number(item) for item in (self.items if several else [self.items])]

    def limits(self, net: Instance, m: Any) -> Iterator[Limit]:
        few = Kind(
            f"{{}} items have at least {self.least:g} copies",
            "some item has {} at most",
            self.least,
            False,
            per=("copy", 1),
        )
        many = Kind(
            f"{{}} items have at most {self.most or 0:g} copies",
            "some item needs at least {}",
            self.most or 0,
            per=("copy", 1),
        )
        for i in (net.items[number] for number in self.numbers(net)):
            if self.least:  # a copy off every path counts too, so name them all
                everywhere = sum(m.x[v, i] for v in m.nodes)
                yield Limit(few, f"{i!r} has at least {self.least:g} copies", everywhere, self.least, key=f"{i}>least")
            if self.most is not None:
                yield Limit(
                    many, f"{i!r} has at most {self.most:g} copies", m.copies[i], upper=self.most, key=f"{i}>most"
                )

    def restrict(self, net: Instance, packing: PackingLimits) -> bool:
        if self.most is not None:
            np.minimum.at(packing.most_copies, np.array(self.numbers(net), dtype=int), self.most)
        return not self.least


@dataclass(frozen=True)
class MinHitRatio(Constraint):
    """Caches, not servers, answer at least this share of the requests."""

    ratio: float

    def __post_init__(self) -> None:
        require_number("ratio", self.ratio, most=1)

    def limits(self, net: Instance, m: Any) -> Iterator[Limit]:
        surplus, demand = m.total_hits - self.ratio * m.total_rate, float(net.request_rate.sum())
        kind = Kind(
            "{} hit ratios are asked for",
            "the hit ratio can reach {} at most",
            self.ratio,
            rising=False,
            per=("point of hit ratio", 0.01),
        )
        yield Limit(kind, f"the hit ratio is at least {self.ratio:g}", surplus, lower=0, size=demand, unit=demand)


@dataclass(frozen=True)
class MaxRequestCost(Constraint):
    """Serving any one request costs at most `cost` (in expectation, if the placement is fractional)."""

    cost: float
    per_request = prefers_cheapest = True

    def __post_init__(self) -> None:
        require_number("cost", self.cost)

    def limits(self, net: Instance, m: Any) -> Iterator[Limit]:
        unit = net.units.get("request_cost")
        most, per = f"at most {spelt(self.cost, unit)}", step(self.cost, unit) if unit else ("unit of cost", 1)
        kind = Kind(f"{{}} requests cost {most}", "some request costs at least {}", self.cost, per=per, unit=unit)
        for row, r in enumerate(net.requests):
            yield Limit(kind, f"{net.describe_request(row)} costs {most}", m.cost[r], upper=self.cost, key=str(r))


def require_capacities(net: Instance) -> None:
    if len(net.link_capacity) and np.isinf(net.link_capacity).all():
        raise InputError("this problem needs link capacities, so the links table needs a 'capacity' column")
