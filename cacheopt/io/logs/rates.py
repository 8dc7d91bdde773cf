"""`read_log`: the rates in request logs."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from cacheopt.io.logs.files import Logs
from cacheopt.io.logs.options import LogOptions


def read_log(
    logs: Logs,
    *,
    format: str = "auto",
    duration: float | None = None,
    time_format: str | None = None,
    time_zone: str | None = None,
    sites: str | Sequence[str] | Mapping[str, str] | None = None,
    where: str | Sequence[str] | Mapping[str, Any] | None = None,
    drop_query: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """The demand in request logs: item, node, rate and, if logged, size; most requested first.

    `logs` is a file, a folder, a tar archive, several of them, or {node: files}. `format` is a format's name or the
    server's own format string. `sites` groups sites into nodes: {"FRA*": "Frankfurt"}. A rate is requests a second
    over `duration` or else the time that the logs span; without either it is the count. An item's size
    is the largest logged. If some responses were smaller, `sent` is their mean. `where` keeps some lines:
    "status=200,206", "item!=/api/*" or {"host": "example.com"}.
    `frame.attrs["notes"]` says what was assumed, what is in doubt and which lines were unreadable.
    """
    from cacheopt.io.logs.counting import count
    from cacheopt.io.logs.demand import demand_of, require_duration
    from cacheopt.io.logs.log import Log

    of_tables = {"encoding": encoding, "decimal": decimal, "delimiter": delimiter, "columns": columns}
    of_lines = {"format": format, "where": where, "drop_query": drop_query, "sites": sites}
    options = LogOptions.of(of_tables | of_lines | {"time_format": time_format, "time_zone": time_zone})
    require_duration(duration)
    return demand_of(count(Log(logs, options)), options, duration).table
