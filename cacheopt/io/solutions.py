"""Read a user's own solution."""

from pathlib import Path
from typing import Any

from cacheopt.instance import Instance, Solution
from cacheopt.io.tables import read_table


def read_solution(path: str | Path, net: Instance, **options: Any) -> Solution:
    path = Path(path)
    if not path.is_dir():
        return Solution.from_tables(net, read_table(path, "placement", **options))
    files = {kind: path / f"{kind}.csv" for kind in ("placement", "rates", "routing")}
    tables = {
        kind: read_table(file, kind, **options)
        for kind, file in files.items()
        if file.exists() or kind == "placement"
    }
    return Solution.from_tables(net, **tables)
