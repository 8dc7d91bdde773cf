"""What the requests pay in the dual by requests: along their chains, or with a column for each option."""

from abc import ABC, abstractmethod
from copy import copy
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from cacheopt.arrays import Floats, Ints, starts, sum_by
from cacheopt.program.program import Program
from cacheopt.relaxations.lagrangian import request_kernels as kernels
from cacheopt.relaxations.lagrangian.request_kernels import Bids, Pricing, Proximal, Span, Weights
from cacheopt.threads import Threads

BLOCK = 150_000  # options that one thread works on at a time
VISITS_BEYOND_THE_DEPTH = 4
PRESENT = 1e-3  # a miss that is larger counts as one


class Offers(NamedTuple):
    """The best offers for given payments."""

    offered: Floats  # by column
    paid: Floats  # by request


class Payments(ABC):
    """Blocks of requests that share no item, and so no copy, are worked on at once."""

    def __init__(self, program: Program, threads: Threads, length: Ints) -> None:
        self.program, self.threads = program, threads
        self.blocks = [Span(0, len(length))]
        if length.sum() > BLOCK:
            lowest, highest = program.item_spans
            so_far, from_here = np.maximum.accumulate(highest), np.minimum.accumulate(lowest[::-1])[::-1]
            self.blocks = blocks_of(length, np.append(True, so_far[:-1] < from_here[1:]))

    @property
    def visits(self) -> float:
        """The options that one pass looks at."""
        return self.program.options

    def fork(self) -> Self:
        twin = copy(self)
        twin._separate()
        return twin

    @abstractmethod
    def _separate(self) -> None:
        """Copy what a pass changes in place."""

    @abstractmethod
    def alone(self, weight: Floats) -> Floats:
        """What each column would be offered if no other copy were held."""

    @abstractmethod
    def standing_offers(self, weight: Floats) -> Floats: ...

    @abstractmethod
    def update(self, weight: Floats, state: Proximal, pricing: Pricing, weights: Weights) -> float:
        """Returns how far the requests were from being answered once."""

    @abstractmethod
    def best_offers(self, weight: Floats, priced_cost: Floats) -> Offers: ...

    @abstractmethod
    def at_servers(self, weight: Floats, priced_cost: Floats) -> Floats:
        """What each request would pay if no copy were held."""

    @abstractmethod
    def start_from(self, x: Floats, priced_cost: Floats) -> None:
        """Pay about as much as is right for these copies."""


class ChainPayments(Payments):
    """A request's `depth` says how far along its chain it pays. When the prices change, it keeps that depth."""

    def __init__(self, program: Program, threads: Threads) -> None:
        chains = program.chains
        self.length = chains.end - chains.first
        self.depth = np.zeros(len(self.length))
        super().__init__(program, threads, self.length)

    @property
    def visits(self) -> float:
        return float(self.depth.sum()) + VISITS_BEYOND_THE_DEPTH * len(self.depth)

    def _separate(self) -> None:
        self.depth = self.depth.copy()

    def offers_at(self, weight: Floats, depth: Floats) -> Offers:
        found = Offers(np.zeros(len(self.program.columns)), np.empty(len(depth)))
        self.threads.map(
            lambda block: kernels.add_offers(block, self.program.chains, weight, depth, *found), self.blocks
        )
        return found

    def alone(self, weight: Floats) -> Floats:
        return self.offers_at(weight, self.length.astype(float)).offered

    def standing_offers(self, weight: Floats) -> Floats:
        return self.offers_at(weight, self.depth).offered

    def update(self, weight: Floats, state: Proximal, pricing: Pricing, weights: Weights) -> float:
        chains = self.program.chains
        return sum(self.threads.map(lambda b: kernels.update_depths(b, chains, weight, self.depth, state), self.blocks))

    def best_offers(self, weight: Floats, priced_cost: Floats) -> Offers:
        return self.offers_at(weight, self.depth)

    def at_servers(self, weight: Floats, priced_cost: Floats) -> Floats:
        return self.offers_at(weight, self.length.astype(float)).paid

    def start_from(self, x: Floats, priced_cost: Floats) -> None:
        if len(self.depth):
            missed = np.where(self.program.misses(x) > PRESENT, 1.0, 0.0)
            self.depth = np.maximum(np.add.reduceat(missed, self.program.chains.first), 0.5)

    def fall_of_misses(self, depth: Floats, change: Floats) -> Floats:
        fall = np.empty(len(self.program.hop_cost))
        self.threads.map(lambda b: kernels.fall_of_misses(b, self.program.chains, depth, change, fall), self.blocks)
        return fall


class OptionPayments(Payments):
    """The options have a proximal term too. Without one, requests would jump between options of equal price."""

    def __init__(self, program: Program, threads: Threads) -> None:
        choices = program.choices
        assert choices is not None
        self.choices, self.request = choices, choices.request
        self.options = slice(choices.first_column, None)
        self.at_copy = np.flatnonzero(choices.copy >= 0)
        cost = program.columns.cost[self.options]
        self.bids = Bids(self._by_request(np.minimum, cost), np.zeros(len(cost)))
        super().__init__(program, threads, np.diff(choices.start))

    def _separate(self) -> None:
        self.bids = Bids(self.bids.paid.copy(), self.bids.offer.copy())

    def _by_request(self, pick: np.ufunc, values: np.ndarray) -> np.ndarray:
        return pick.reduceat(values, self.choices.start[:-1])

    def _to_copies(self, offer: Floats) -> Floats:
        return sum_by(self.choices.copy[self.at_copy], offer[self.at_copy], len(self.program.columns))

    def _without_copies(self, cost: Floats) -> Floats:
        """The cost of each request's cheapest option that is always open."""
        return self._by_request(np.minimum, np.where(self.choices.copy < 0, cost, np.inf))

    def alone(self, weight: Floats) -> Floats:
        cost = self.program.columns.cost[self.options]
        offered = self._to_copies(np.maximum(self._without_copies(cost)[self.request] - cost, 0.0))
        spread = self._by_request(np.maximum, cost) - self._by_request(np.minimum, cost)
        offered[self.options] = spread[self.request]
        return offered

    def standing_offers(self, weight: Floats) -> Floats:
        return self._to_copies(self.bids.offer)

    def update(self, weight: Floats, state: Proximal, pricing: Pricing, weights: Weights) -> float:
        def one_block(block: Span) -> float:
            kernels.begin_option_pass(block, self.choices, self.bids, state, pricing, weights)
            return kernels.update_bids(block, self.choices, self.bids, state)

        return sum(self.threads.map(one_block, self.blocks))

    def best_offers(self, weight: Floats, priced_cost: Floats) -> Offers:
        cost = priced_cost[self.options]
        paid = np.minimum(self.bids.paid, self._without_copies(cost))
        offer = np.maximum(paid[self.request] - cost, 0.0)
        offered = self._to_copies(offer)
        offered[self.options] = paid[self.request] - offer
        return Offers(offered, paid)

    def at_servers(self, weight: Floats, priced_cost: Floats) -> Floats:
        return self._without_copies(priced_cost[self.options])

    def start_from(self, x: Floats, priced_cost: Floats) -> None:
        cost = priced_cost[self.options]
        taken = self._by_request(np.maximum, np.where(x[self.options] > PRESENT, cost, -np.inf))
        paid = np.where(np.isfinite(taken), taken, self._by_request(np.minimum, cost))
        offer = np.where(self.choices.copy >= 0, np.maximum(paid[self.request] - cost, 0.0), 0.0)
        self.bids = Bids(paid, offer)


def payments_of(program: Program, threads: Threads) -> Payments:
    return ChainPayments(program, threads) if program.choices is None else OptionPayments(program, threads)


def blocks_of(length: Ints, may_begin: np.ndarray | None = None) -> list[Span]:
    """Runs of about BLOCK in all. Each begins where it `may_begin`."""
    places = np.arange(len(length)) if may_begin is None else np.flatnonzero(may_begin)
    _, first = np.unique(starts(length)[places] // BLOCK, return_index=True)
    return [Span(low, high) for low, high in pairwise([*places[first].tolist(), len(length)])]
