"""Count a log's requests by node and item, in memory that grows with the distinct pairs only."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cacheopt.errors import InputError, require_number
from cacheopt.io.logs.files import Logs
from cacheopt.io.logs.options import LogOptions
from cacheopt.io.units import BYTES, RATE


def read_log(
    logs: Logs,
    *,
    format: str = "auto",
    duration: float | None = None,
    time_format: str | None = None,
    where: str | Sequence[str] | Mapping[str, Any] | None = None,
    drop_query: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """The demand in request logs: item, node, rate and, if logged, size; most requested first.

    `logs` is a file, a folder, several of them, or {node: files}. A rate is requests a second over
    `duration` or else the time that the logs span; without either it is the count. An item's size
    is the largest logged. If some responses were smaller, `sent` is their mean. `where` keeps some lines:
    "status=200,206", "item!=/api/*" or {"host": "example.com"}.
    `frame.attrs["notes"]` says what was assumed, what is in doubt and which lines were unreadable.
    """
    import pyarrow as pa

    from cacheopt.io.logs.log import Log

    of_tables = {"encoding": encoding, "decimal": decimal, "delimiter": delimiter, "columns": columns}
    of_logs = {"format": format, "time_format": time_format, "where": where, "drop_query": drop_query}
    if duration is not None:
        require_number("duration", duration, least=1e-9)
    log = Log(logs, LogOptions.of(of_tables | of_logs))
    count, unsized, sent = np.zeros((3, 0))  # of each pair; pages of zeros take no memory until they are written
    for _, pair, _, logged in log:
        if (needed := int(pair.max()) + 1) > len(count):
            count, unsized, sent = (_grown(sums, 2 * needed) for sums in (count, unsized, sent))
        np.add.at(count, pair, 1.0)
        if logged is None:
            np.add.at(unsized, pair, 1.0)
            continue
        if (unknown := np.isnan(logged)).any():
            np.add.at(unsized, pair[unknown], 1.0)
            logged = np.where(unknown, 0.0, logged)
        np.add.at(sent, pair, logged)
    if log.untimed and log.spans and not duration:
        raise InputError("some logs have times and some have none; give their common --duration")
    seconds, notes = duration or log.span, log.notes()
    notes.append(
        f"rates are per second: {log.requests:,} requests over {seconds:,.10g} s"
        if seconds
        else f"rates are counts: the {log.requests:,} requests span no time; --duration makes them per second"
    )
    catalogue = log.catalogue
    node, item = catalogue.pairs
    order = _most_requested_first(count[: len(node)], node * len(catalogue.size) + item)
    node, item, count = node[order], item[order], count[order]
    names = {"item": catalogue.items.take(item), "node": pa.array(catalogue.nodes, pa.large_string()).take(node)}
    table: dict[str, Any] = {column: cells.to_pandas() for column, cells in names.items()}
    table["rate"] = count / (seconds or 1.0)
    if not np.isnan(catalogue.size).all():
        size, unsized = catalogue.size[item], unsized[order]
        mean = (sent[order] + np.where(unsized > 0, unsized * size, 0.0)) / count
        table["size"] = size
        if (differs := ~np.isnan(mean) & ~(np.abs(mean - size) <= 1e-12 * size)).any():
            table["sent"] = np.where(differs, mean, size)
    frame = pd.DataFrame(table, copy=False)
    units = {name: BYTES for name in ("size", "sent") if name in frame and log.in_bytes}
    frame.attrs.update(notes=tuple(notes), units=units | ({"rate": RATE} if seconds else {}), source="the log")
    return frame


def _grown(sums: np.ndarray, length: int) -> np.ndarray:
    grown = np.zeros(length)
    if sums.any():
        grown[: len(sums)] = sums
    return grown


def _most_requested_first(count: np.ndarray, key: np.ndarray) -> np.ndarray:
    """Ties go by `key`. One sort of one number is several times faster than a sort by two."""
    rank, keys = (count.max() - count).astype(np.int64), int(key.max()) + 1
    return np.argsort(rank * keys + key) if int(rank.max() + 1) * keys < 2**63 else np.lexsort((key, rank))
