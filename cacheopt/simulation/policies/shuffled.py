"""Caches on fixed paths whose content is drawn from marginals, and stays for a period."""

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.compiled import compiled
from cacheopt.evaluation.packing import fitting
from cacheopt.heuristics.papers.rounding import sample
from cacheopt.instance import Instance, Placement
from cacheopt.simulation.caches import Periodic, Served, Setting
from cacheopt.simulation.freshness import Ages, Dated, Dates


class Shuffled(Periodic):
    def __init__(self, setting: Setting, period: float, marginals: Placement) -> None:
        super().__init__(setting, period)
        paths = self.net.paths
        self.start, self.links = paths.start.astype(np.int64), paths.link.astype(np.int32)
        self.hop_pair = self.net.pairs.of_hop.astype(np.int32)
        self.ages, self.held = Ages(self.net, setting.pinned), np.zeros(len(self.net.pairs), dtype=bool)
        self.now = 0.0  # of the latest update, at which new copies are fetched
        self.shuffle(marginals)

    def shuffle(self, marginals: Placement, room: Floats | None = None) -> None:
        self.chances, self.drawn = marginals, sample(marginals, self.rng)
        if room is not None:
            likely = marginals.at(self.net, self.drawn.node, self.drawn.item)
            self.drawn = those_that_fit(self.net, self.drawn, likely, room)
        held = (self.drawn.on_pairs(self.net) > 0) | self.ages.pinned
        self.ages.fetched[held & ~self.held] = self.now
        self.held = held

    def update(self) -> None:
        self.now = self.due
        super().update()
        self.adapt()

    def adapt(self) -> None:
        self.shuffle(self.chances)

    def serve(self, times: Floats, rows: Ints, dates: Dates | None) -> Served:
        served = Served.on_paths(self.links, self.start, rows)
        dated = self.ages.meeting(rows, dates)
        first_copy(rows, self.start, self.hop_pair, self.held, dated, served.crossed, served.hit)
        return served if dated is None else served._replace(filled=dated.filled)

    def content(self) -> Placement:
        return self.drawn

    def marginals(self) -> Placement:
        return self.chances

    @property
    def on_demand(self) -> bool:
        return self.period == np.inf

    @property
    def reads_dates(self) -> bool:
        return True


def those_that_fit(net: Instance, copies: Placement, worth: Floats, room: Floats) -> Placement:
    """At each node, the copies that fit when they are taken in order of `worth`."""
    if (copies.stored(net) <= fitting(room)).all():
        return copies
    size, kept = net.item_size[copies.item], np.zeros(len(copies))
    _fill(np.argsort(-worth, kind="stable"), copies.node.astype(np.int64), size, fitting(room), kept)
    return Placement.of(copies.node, copies.item, kept)


@compiled
def _fill(order: Ints, node: Ints, size: Floats, left: Floats, kept: Floats) -> None:
    for copy in order:
        if size[copy] <= left[node[copy]]:
            left[node[copy]] -= size[copy]
            kept[copy] = 1.0


@compiled
def first_copy(
    rows: Ints, start: Ints, hop_pair: Ints, held: Bools, dated: Dated | None, crossed: Ints, hit: Bools
) -> None:
    """The first that is fresh. The stale ones before it are renewed from there."""
    for j in range(len(rows)):
        low, high = start[rows[j]], start[rows[j] + 1]
        found = low
        while found < high:
            answers = held[hop_pair[found]]
            if dated is not None:
                answers = answers and dated.fetched[hop_pair[found]] >= dated.oldest[j]
            if answers:
                break
            found += 1
        crossed[j], hit[j] = found - low, found < high
        if dated is not None and dated.oldest[j] < np.inf:
            for hop in range(found - 1, low - 1, -1):
                if held[hop_pair[hop]]:
                    dated.fetched[hop_pair[hop]] = dated.fetched[hop_pair[found]] if found < high else dated.stamp[j]
                    dated.filled[j] = hop - low
