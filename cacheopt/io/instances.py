"""Read an instance."""

from pathlib import Path
from typing import Any

from cacheopt.errors import InputError
from cacheopt.instance import Instance
from cacheopt.instance.build import REQUIRED
from cacheopt.io.tables import read_table


def read(path: str | Path, **options: Any) -> Instance:
    path = Path(path)
    if missing := [kind for kind in REQUIRED if not (path / f"{kind}.csv").is_file()]:
        raise InputError(f"{path}: no {kind}.csv" for kind in missing)
    tables = {kind: read_table(path / f"{kind}.csv", kind, **options) for kind in REQUIRED}
    return Instance.from_tables(**tables, name=path.resolve().name)
