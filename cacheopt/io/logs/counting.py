"""Count a log's requests by node and item, in memory that grows with the distinct pairs only."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cacheopt.arrays import Floats, Ints
from cacheopt.io.logs import kinds
from cacheopt.io.logs.behaviour import Behaviour
from cacheopt.io.logs.chunk import Chunk, Tally
from cacheopt.io.logs.files import LogFile
from cacheopt.io.logs.log import Log
from cacheopt.io.logs.numbering import Catalogue, Listing, Numbered
from cacheopt.io.logs.options import LogOptions


class Sums:
    """Of each pair. Pages of zeros take no memory until they are written."""

    def __init__(self, pairs: int = 0) -> None:
        self.requests = np.zeros(pairs)
        self.unsized = np.zeros(pairs)  # the requests whose response has no size
        self.sent = np.zeros(pairs)  # in the others
        self.behaviour = Behaviour()

    def count(self, lines: Numbered) -> None:
        self._make_room(lines.pair)
        self.behaviour.count(lines)
        weight: Floats | float = 1.0 if lines.repeats is None else lines.repeats.astype(float)
        if lines.kind is not None:
            weight = np.where(kinds.is_demand(lines.kind), weight, 0.0)
        np.add.at(self.requests, lines.pair, weight)
        if (sent := lines.sent) is None:
            np.add.at(self.unsized, lines.pair, weight)
            return
        if (unknown := np.isnan(sent)).any():
            np.add.at(self.unsized, lines.pair, np.where(unknown, weight, 0.0))
            sent = np.where(unknown, 0.0, sent)
        np.add.at(self.sent, lines.pair, sent if np.isscalar(weight) else sent * weight)

    def add(self, other: "Sums", pair: Ints) -> None:
        """`pair` has our number for each of the other's pairs."""
        self._make_room(pair)
        self.behaviour.add(other.behaviour, pair)
        for ours, theirs in ((self.requests, other.requests), (self.unsized, other.unsized), (self.sent, other.sent)):
            np.add.at(ours, pair, theirs[: len(pair)])

    def _make_room(self, pair: Ints) -> None:
        if (needed := int(pair.max()) + 1) > len(self.requests):
            self.requests, self.unsized, self.sent = (
                _grown(sums, 2 * needed) for sums in (self.requests, self.unsized, self.sent)
            )


@dataclass
class Counts:
    tallies: list[Tally]
    listing: Listing | None  # None without requests
    sums: Sums


@dataclass(frozen=True)
class Share:
    """Some of a log's files, to be counted in another process."""

    files: list[LogFile]  # all of them, since lines may repeat across shares
    own: range
    options: LogOptions

    def count(self) -> Counts:
        log = Log(self.files, self.options)
        sums = _summed(log.read(self.files, self.own), log, self.own.start)
        return Counts(log.tallies, log.catalogue.listing() if len(sums.requests) else None, sums)


def count(log: Log) -> Counts:
    sums = _summed(log, log)
    return Counts(log.tallies, log.catalogue.listing(), sums)


def joined(shares: Iterable[Counts]) -> Counts:
    """The same as if one process had read the files in that order."""
    tallies, catalogue, sums = [], Catalogue(), Sums()
    for share in shares:
        tallies += share.tallies
        if (listing := share.listing) is not None:
            nodes = pa.DictionaryArray.from_arrays(listing.node, pa.array(listing.nodes, pa.string()))
            # A share numbers its pairs in any order, but its items as they appear.
            order = np.argsort(listing.item, kind="stable")
            items = listing.item[order]
            chunk = Chunk(listing.items.take(items), nodes.take(order), size=listing.size[items])
            [numbered] = catalogue.numbered([(0, chunk)])
            pair = np.empty_like(numbered.pair)
            pair[order] = numbered.pair
            sums.add(share.sums, pair)
    return Counts(tallies, catalogue.listing() if len(sums.requests) else None, sums)


def _summed(chunks: Iterable[Numbered], log: Log, first_file: int = 0) -> Sums:
    sums = Sums()
    for lines in chunks:
        sums.count(lines)
        sums.behaviour.count_changes_of_size(lines, log.tallies[lines.source - first_file].size_slack)
    return sums


def _grown(sums: Floats, length: int) -> Floats:
    grown = np.zeros(length)
    if sums.any():
        grown[: len(sums)] = sums
    return grown
