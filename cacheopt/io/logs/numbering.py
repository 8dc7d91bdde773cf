"""Number a log's nodes, items and (node, item) pairs as they first appear, in memory that grows with those alone."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cacheopt.arrays import Floats, Ints
from cacheopt.io.logs.chunk import Chunk

NODES = 2**24  # more than any log has, so that a pair is one integer
BATCH = 400_000  # requests that are numbered at once, at least


class Numbered(NamedTuple):
    source: int  # the number of its file
    pair: Ints
    time: Floats | None
    sent: Floats | None


class Numbering:
    """Arrow has no hash table that lasts, so the known values are hashed again with each batch of new ones."""

    def __init__(self) -> None:
        self.known: pa.Array | None = None

    def __len__(self) -> int:
        return 0 if self.known is None else len(self.known)

    def numbers(self, arrays: list[pa.Array]) -> list[Ints]:
        every = arrays if self.known is None else [self.known, *arrays]
        if len({array.type for array in every}) > 1:
            every = [
                array.cast(pa.large_string() if pa.large_string() in {a.type for a in every} else pa.string())
                for array in every
            ]
        elif every[0].type == pa.string() and sum(array.nbytes for array in every) > 2**30:
            every = [array.cast(pa.large_string()) for array in every]
        encoded = pa.chunked_array(every).dictionary_encode().chunks
        self.known = encoded[-1].dictionary
        return [chunk.indices.to_numpy() for chunk in encoded[len(encoded) - len(arrays) :]]


class Catalogue:
    def __init__(self) -> None:
        self._nodes: dict[str, int] = {}
        self._items, self._pairs = Numbering(), Numbering()
        self.size = np.zeros(0)  # of each item: the largest logged, or NaN

    @property
    def nodes(self) -> list[str]:
        return list(self._nodes)

    @property
    def items(self) -> pa.Array:
        known = self._items.known
        assert known is not None
        return known.cast(pa.string()) if pa.types.is_integer(known.type) else known

    @property
    def pairs(self) -> tuple[Ints, Ints]:
        """(node, item) of each."""
        assert self._pairs.known is not None
        keys = self._pairs.known.to_numpy()
        return keys & (NODES - 1), keys // NODES

    def numbered(self, chunks: Iterable[tuple[int, Chunk]]) -> Iterator[Numbered]:
        """A batch is numbered on a thread of its own, while the next is read."""
        batch: list[tuple[int, Chunk]] = []
        rows, least = 0, BATCH
        with ThreadPoolExecutor(1) as pool:
            pending: Future[list[Numbered]] = pool.submit(list)
            for entry in chunks:
                batch.append(entry)
                if (rows := rows + len(entry[1].item)) >= least:
                    done, least = pending.result(), max(BATCH, 2 * len(self._items), len(self._pairs))
                    pending, batch, rows = pool.submit(self._number, batch), [], 0
                    yield from done
            yield from pending.result()
        yield from self._number(batch) if batch else ()

    def _number(self, batch: list[tuple[int, Chunk]]) -> list[Numbered]:
        items = self._items.numbers([chunk.item for _, chunk in batch])
        self.size = np.append(self.size, np.full(len(self._items) - len(self.size), np.nan))
        keys = []
        for item, (_, chunk) in zip(items, batch, strict=True):
            keys.append(pa.array(item.astype(np.int64) * NODES + self._node_numbers(chunk.node)))
            if chunk.size is not None:
                larger = np.flatnonzero(~(self.size[item] >= chunk.size))
                np.fmax.at(self.size, item[larger], chunk.size[larger])
        pairs = self._pairs.numbers(keys)
        return [
            Numbered(source, pair, chunk.time, chunk.sent) for pair, (source, chunk) in zip(pairs, batch, strict=True)
        ]

    def _node_numbers(self, node: pa.DictionaryArray | str) -> Ints | int:
        if isinstance(node, str):
            return self._nodes.setdefault(node, len(self._nodes))
        codes, names = node.indices.to_numpy(), node.dictionary.to_pylist()
        used = np.bincount(codes, minlength=len(names)).tolist()  # the dictionary also has those of lines left out
        numbers = [
            self._nodes.setdefault(name, len(self._nodes)) if n else 0 for name, n in zip(names, used, strict=True)
        ]
        return np.array(numbers)[codes]
