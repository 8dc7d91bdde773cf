"""Prices for room and links, the copies that the items buy at them, and the bound that they prove.

The prices move by the method of multipliers. Items choose one after another, and each pays a surcharge
where the others have crowded a cache or a link. So equal items do not all rush to the same place, and
what they hold is close to a feasible placement. The bound is computed without any surcharge.
"""

from dataclasses import dataclass

import numpy as np

from cacheopt.arrays import Bools, Floats, sum_by
from cacheopt.clock import Clock
from cacheopt.models.room import Room
from cacheopt.models.separable import Separable
from cacheopt.models.traffic import uncached_load
from cacheopt.relaxations.decomposition.forest import Forest
from cacheopt.relaxations.decomposition.kernels import Tariff
from cacheopt.relaxations.decomposition.shares import Shares

ROUNDING = 1e-12  # of the sizes of the bound's terms, which may cancel
OPENING_UTILISATION = 0.9  # a queue's price explodes near 1, so it is approached from below
LEAST_SURCHARGE = 0.05  # of the usual price, so that a price can rise from 0
MEMORY = 0.25  # the weight of the latest pass in the running means


@dataclass(frozen=True)
class Quote:
    """Any quote proves a bound: the prices of links and rented room are the tangents at `load` and `stored`."""

    room_price: Floats
    load: Floats
    stored: Floats
    split: Floats

    def toward(self, other: "Quote", weight: float) -> "Quote":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Quote(*(own + weight * (theirs - own) for own, theirs in pairs))


class Market:
    """It starts from the placement `x`, with no price on room until `open_at`."""

    def __init__(self, costs: Separable, room: Room, integer: bool, x: Bools, clock: Clock) -> None:
        net = self.net = room.net
        self.costs, self.forest = costs, Forest(net, costs.hop_costs, clock)
        self.shares = Shares(self.forest.trees, room.open_pairs(integer), room.pinned.on_pairs(net) > 0)
        self.limited = np.isfinite(room.capacity)
        self.capacity = np.where(self.limited, room.usable(integer), 0.0)
        self.pinned_room = room.pinned.stored(net)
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
        self.quote = self._latest()

    def open_at(self, density: Floats, x: Bools) -> None:
        """Price each cache at the best copy that `x` leaves out, given each pair's worth for its size."""
        node, left_out = self.net.pairs.node, np.zeros(len(self.net.nodes))
        np.maximum.at(left_out, node[~x], density[~x])
        self.room_price = np.maximum(left_out - self.costs.marginal_rents(self.stored), 0.0) * self.limited
        self.usual_price = _typical(self.room_price, _typical(density, 0.0))
        self.quote = self._latest()

    def trade(self, step: float, rng: np.random.Generator, clock: Clock) -> None:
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
                items, share, Tariff(costs.link_prices(load), room_price, crowding, self.capacity), self.held, used
            )
            if costs.links is not None:
                self.relief[batch] = forest.relief(items, self.held)
        self.room_price = np.maximum(self.room_price + crowding * (used - self.capacity), 0.0)
        self.load, self.stored = self._leaning(step, used)
        self.shares.shift(self.held, step)
        self.quote = self.quote.toward(self._latest(), MEMORY)
        self.frequency += np.float32(MEMORY) * (self.held - self.frequency)

    def bound(self, quote: Quote, clock: Clock) -> float:
        """No placement costs less. Another thread may trade meanwhile."""
        costs, nothing = self.costs, np.zeros(len(self.capacity))
        link_price, rent = costs.link_prices(quote.load), costs.marginal_rents(quote.stored)
        tariff = Tariff(link_price, quote.room_price + rent, nothing, nothing)
        share, held = self.shares.with_split(quote.split), np.zeros(len(self.forest), dtype=bool)
        terms = [
            np.array([costs.constant]),
            -quote.room_price * self.capacity,
            costs.rents(quote.stored),
            rent * (self.pinned_room - quote.stored),
        ]
        if costs.links is not None:
            terms += [costs.link_costs(quote.load), link_price * self.uncached, -link_price * quote.load]
        for items in self.forest.batches:
            clock.check()
            terms.append(np.array([-self.forest.place(items, share, tariff, held, nothing.copy())]))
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

    def _latest(self) -> Quote:
        return Quote(self.room_price, self.load, self.stored, self.shares.of_vertex[self.shares.split])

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
