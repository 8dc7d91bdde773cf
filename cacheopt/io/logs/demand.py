"""From a log's counts to its table of rates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cacheopt.arrays import Floats, Ints, sum_by
from cacheopt.errors import InputError, require_number
from cacheopt.io.logs.account import Account, require_requests
from cacheopt.io.logs.counting import Counts, Sums
from cacheopt.io.logs.numbering import Listing
from cacheopt.io.logs.options import LogOptions
from cacheopt.io.units import BYTES, RATE


@dataclass(frozen=True)
class Demand:
    table: pd.DataFrame  # as `read_log` gives it
    account: Account
    requests: Floats  # at each node of the account's listing
    seconds: Floats  # that divide them; 0 where rates are counts


def require_duration(duration: float | None) -> None:
    if duration is not None:
        require_number("duration", duration, least=1e-9)


def demand_of(counts: Counts, options: LogOptions, duration: float | None) -> Demand:
    require_requests(counts.tallies)
    assert counts.listing is not None
    listing, sums = _by_object(counts.listing, counts.sums)
    account = Account(counts.tallies, listing, options)
    if account.untimed and account.timed and not duration:
        raise InputError("some logs have times and some have none; give their common --duration")
    whole, notes = duration or account.spans.seconds, account.notes(own_rates=not duration)
    notes.append(
        f"rates are per second: {account.requests:,} requests over {whole:,.10g} s"
        if whole
        else f"rates are counts: the {account.requests:,} requests span no time; --duration makes them per second"
    )
    own = {} if duration else account.spans.own
    seconds = np.array([own[node].seconds if node in own else whole for node in listing.nodes], dtype=float)
    table = _table(listing, sums, np.where(seconds > 0, seconds, 1.0))
    units = {name: BYTES for name in ("size", "sent") if name in table and account.in_bytes}
    table.attrs.update(notes=tuple(notes), units=units | ({"rate": RATE} if whole else {}), source="the log")
    requests = sum_by(listing.node, sums.requests[: len(listing.node)], len(listing.nodes))
    return Demand(table, account, requests, seconds)


def _by_object(spelt: Listing, sums: Sums) -> tuple[Listing, Sums]:
    """With the pairs joined that spell one object at one node."""
    listing = spelt.by_object()
    if len(listing.size) == len(spelt.size):
        return listing, sums
    keys, pair = np.unique(listing.item * len(listing.nodes) + listing.node, return_inverse=True)
    joined = Sums(len(keys))
    joined.add(sums, pair)
    return listing._replace(node=keys % len(listing.nodes), item=keys // len(listing.nodes)), joined


def _table(listing: Listing, sums: Sums, seconds: Floats) -> pd.DataFrame:
    """`seconds` has the span of each node."""
    count = sums.requests[: len(listing.node)]
    key = listing.node * len(listing.size) + listing.item
    one_span = (seconds == seconds[0]).all()
    order = _most_requested_first(count, key) if one_span else np.lexsort((key, -count / seconds[listing.node]))
    node, item = listing.node[order], listing.item[order]
    names = {"item": listing.items.take(item), "node": pa.array(listing.nodes, pa.large_string()).take(node)}
    table: dict[str, Any] = {column: cells.to_pandas() for column, cells in names.items()}
    count = count[order]
    table["rate"] = count / (seconds[0] if one_span else seconds[node])
    if not np.isnan(listing.size).all():
        size, unsized = listing.size[item], sums.unsized[order]
        mean = (sums.sent[order] + np.where(unsized > 0, unsized * size, 0.0)) / count
        table["size"] = size
        if (differs := ~np.isnan(mean) & ~(np.abs(mean - size) <= 1e-12 * size)).any():
            table["sent"] = np.where(differs, mean, size)
    return pd.DataFrame(table, copy=False)


def _most_requested_first(count: Floats, key: Ints) -> Ints:
    """Ties go by `key`. One sort of one number is several times faster than a sort by two."""
    rank, keys = count.max() - count, int(key.max()) + 1
    if (rank.max() + 1) * keys < 2**62:
        return np.argsort(rank.astype(np.int64) * keys + key)
    return np.lexsort((key, rank))
