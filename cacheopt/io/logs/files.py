"""Which files a log consists of, and the site of each."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from cacheopt.errors import InputError
from cacheopt.instance.table import as_name

_NOT_THE_SITE = re.compile(
    r"(?:[._-](?:access|log)(?:[._-]log)?(?:[.-][\d-]+)?)?"
    r"(?:\.(?:csv|tsv|txt|xlsx|ids|int32be|jsonl?|ndjson|parquet|oracleGeneral(?:\.bin)?))?(?:\.(?:gz|zst|bz2|xz))?$",
    re.I,
)
Logs = str | Path | Iterable["str | Path | LogFile"] | Mapping[str, str | Path | Iterable[str | Path]]


class LogFile(NamedTuple):
    path: Path
    site: str  # the node of requests that name none
    named: bool = False  # the user gave that node


def log_files(logs: Logs) -> list[LogFile]:
    """From paths, folders or {node: paths}. paris.log and paris.access.log.2.gz are at the site paris."""
    if isinstance(logs, Mapping):
        return [LogFile(file.path, as_name(site), True) for site, paths in logs.items() for file in log_files(paths)]
    files = []
    for entry in [logs] if isinstance(logs, str | Path) else logs:
        if isinstance(entry, LogFile):
            files.append(entry)
            continue
        path = Path(entry)
        inside = sorted(f for f in path.iterdir() if f.is_file() and f.name[0] != ".") if path.is_dir() else [path]
        if not inside:
            raise InputError(f"{path} holds no files")
        files += [LogFile(file, as_name(_NOT_THE_SITE.sub("", file.name) or file.name)) for file in inside]
    return files


def named_log_files(names: Iterable[str], folder: Path = Path()) -> list[LogFile]:
    """As a command or a study names them: each is FILE, FOLDER or NODE=FILE, from `folder`."""
    files = []
    for name in names:
        node, equals, path = name.partition("=")
        files += log_files({node: folder / path} if equals and not (folder / name).exists() else folder / name)
    return files
