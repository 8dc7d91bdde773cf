"""The Lagrangian dual on fixed paths, climbed by the method of multipliers (augmented Lagrangian).

With multipliers λ ≥ 0 on the caches, and link costs and rents replaced by tangents, the items separate:

    cost ≥ constant − Σ_v λ_v cache_v − Σ_i max over item i's copies of (saving − Σ_v λ_v size_i x[v, i]).

A step lets the items choose one after another (Gauss–Seidel) under a quadratic penalty on overfull caches,
so that equal items do not all rush to one place, and then sets λ ← max(0, λ + penalty × (used − cache)).
What the items hold is thus nearly feasible. The bound is computed without the penalty.
"""

from dataclasses import dataclass

import numpy as np

from cacheopt.arrays import Bools, Floats, sum_by
from cacheopt.clock import Clock
from cacheopt.evaluation import PackingLimits, uncached_load
from cacheopt.relaxations.lagrangian.cost_split import CostSplit
from cacheopt.relaxations.lagrangian.forest import Forest
from cacheopt.relaxations.lagrangian.kernels import Prices
from cacheopt.relaxations.lagrangian.separable import Separable

ROUNDING = 1e-12  # of the sizes of the bound's terms, which may cancel
OPENING_UTILISATION = 0.9  # a queue's price explodes near 1, so it is approached from below
LEAST_SURCHARGE = 0.05  # of the usual price, so that a price can rise from 0
MEMORY = 0.25  # the weight of the latest pass in the running means


@dataclass(frozen=True)
class Multipliers:
    """Any multipliers prove a bound: the prices of links and rented room are the tangents at `load` and `stored`."""

    room_price: Floats
    load: Floats
    stored: Floats
    split: Floats

    def toward(self, other: "Multipliers", weight: float) -> "Multipliers":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Multipliers(*(own + weight * (theirs - own) for own, theirs in pairs))


class LagrangianDual:
    """It starts from the placement `x`, with no price on room until `start_at`."""

    def __init__(self, costs: Separable, packing: PackingLimits, integer: bool, x: Bools, clock: Clock) -> None:
        net = self.net = packing.net
        self.costs, self.forest = costs, Forest(net, costs.hop_costs, clock)
        self.shares = CostSplit(self.forest.trees, packing.open_pairs(integer), packing.pinned.on_pairs(net) > 0)
        self.limited = np.isfinite(packing.capacity)
        self.capacity = np.where(self.limited, packing.usable(integer), 0.0)
        self.pinned_room = packing.pinned.stored(net)
        self.held: Bools = x[self.forest.trees.pair]
        self.frequency = self.held.astype(np.float32)  # how often each vertex was held of late
        self.uncached = np.zeros(len(net.link_cost))
        self.relief = np.zeros((len(self.forest.batches), len(net.link_cost)))
        if costs.links is not None:
            self.uncached = uncached_load(net)
            for items, row in zip(self.forest.batches, self.relief, strict=True):
                row[:] = self.forest.relief(items, self.held)
        self.room_price, self.usual_price = np.zeros(len(net.nodes)), 0.0
        self.load = np.minimum(self._load(), OPENING_UTILISATION * costs.most_load)
        self.stored = self.pinned_room + self._used()
        self.multipliers = self._latest()

    def start_at(self, density: Floats, x: Bools) -> None:
        """Price each cache at the best copy that `x` leaves out, given each pair's worth for its size."""
        node, left_out = self.net.pairs.node, np.zeros(len(self.net.nodes))
        np.maximum.at(left_out, node[~x], density[~x])
        self.room_price = np.maximum(left_out - self.costs.marginal_rents(self.stored), 0.0) * self.limited
        self.usual_price = _typical(self.room_price, _typical(density, 0.0))
        self.multipliers = self._latest()

    def step(self, step: float, rng: np.random.Generator, clock: Clock) -> None:
        """Let every item choose again, then move the prices by this share of the excess demand."""
        costs, forest, share, used = self.costs, self.forest, self.shares.of_vertex, self._used()
        self.usual_price = _typical(self.room_price, self.usual_price)
        crowding = step * self.limited * (self.room_price + LEAST_SURCHARGE * self.usual_price)
        crowding /= np.maximum(self.capacity, self.net.item_size.min())
        for batch in rng.permutation(len(forest.batches)):
            clock.check()
            load, stored = self._leaning(step, used)
            room_price = self.room_price + costs.marginal_rents(stored)
            items = forest.batches[batch]
            forest.place(
                items, share, Prices(costs.link_prices(load), room_price, crowding, self.capacity), self.held, used
            )
            if costs.links is not None:
                self.relief[batch] = forest.relief(items, self.held)
        self.room_price = np.maximum(self.room_price + crowding * (used - self.capacity), 0.0)
        self.load, self.stored = self._leaning(step, used)
        self.shares.shift(self.held, step)
        self.multipliers = self.multipliers.toward(self._latest(), MEMORY)
        self.frequency += np.float32(MEMORY) * (self.held - self.frequency)

    def bound(self, multipliers: Multipliers, clock: Clock) -> float:
        """No placement costs less. Another thread may take steps meanwhile."""
        costs, nothing = self.costs, np.zeros(len(self.capacity))
        link_price, rent = costs.link_prices(multipliers.load), costs.marginal_rents(multipliers.stored)
        prices = Prices(link_price, multipliers.room_price + rent, nothing, nothing)
        share, held = self.shares.with_split(multipliers.split), np.zeros(len(self.forest), dtype=bool)
        terms = [
            np.array([costs.constant]),
            -multipliers.room_price * self.capacity,
            costs.rents(multipliers.stored),
            rent * (self.pinned_room - multipliers.stored),
        ]
        if costs.links is not None:
            terms += [costs.link_costs(multipliers.load), link_price * self.uncached, -link_price * multipliers.load]
        for items in self.forest.batches:
            clock.check()
            terms.append(np.array([-self.forest.place(items, share, prices, held, nothing.copy())]))
        every = np.concatenate(terms)
        return float(every.sum() - ROUNDING * np.abs(every).sum())

    def copies(self) -> Bools:
        """What the items hold now, by pair."""
        x = np.zeros(len(self.net.pairs), dtype=bool)
        x[self.forest.trees.pair[self.held]] = True
        return x

    def frequencies(self) -> Floats:
        """How often each pair was held of late."""
        y, seen = np.zeros(len(self.net.pairs)), np.flatnonzero(self.frequency)
        np.maximum.at(y, self.forest.trees.pair[seen], self.frequency[seen].astype(float))
        return y

    def _latest(self) -> Multipliers:
        return Multipliers(self.room_price, self.load, self.stored, self.shares.of_vertex[self.shares.split])

    def _leaning(self, step: float, used: Floats) -> tuple[Floats, Floats]:
        """The load and the room at which tangents are taken, a step toward those of the copies now held."""
        load = self.load + step * (np.minimum(self._load(), self.costs.most_load) - self.load)
        return load, self.stored + step * (self.pinned_room + np.maximum(used, 0.0) - self.stored)

    def _load(self) -> Floats:
        return np.maximum(self.uncached - self.relief.sum(axis=0), 0.0)

    def _used(self) -> Floats:
        trees, held = self.forest.trees, np.flatnonzero(self.held)
        size = self.net.item_size[self.net.pairs.item[trees.pair[held]]]
        return sum_by(trees.node[held], size * self.shares.of_vertex[held], len(self.net.nodes))


def _typical(values: Floats, otherwise: float) -> float:
    positive = values[values > 0]
    return float(np.median(positive)) if len(positive) else otherwise
