"""A Result as a folder, and back."""

import json
import math
from collections.abc import Mapping
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cacheopt.errors import InputError
from cacheopt.instance import Faults
from cacheopt.io.layout import RESULT_FILES, SUMMARY
from cacheopt.io.tables import read_table
from cacheopt.io.writing import write_csv
from cacheopt.result import Result

FORMAT = 1
SCALARS = [field for field in fields(Result) if field.name not in RESULT_FILES]


def result_json(result: Result) -> dict[str, Any]:
    """What result.json holds. A number that is not finite becomes null, since JSON has no other."""
    summary: dict[str, Any] = {"format": FORMAT}
    for field in SCALARS:
        summary[field.name] = getattr(result, field.name)
        if field.name == "bound":
            summary |= {"gap": result.gap, "absolute_gap": result.absolute_gap, "ratio": result.ratio}
    return _plain(summary | {"tables": [RESULT_FILES[name] for name in _tables(result)]})


def write_result_files(result: Result, folder: Path) -> None:
    for name, frame in _tables(result).items():
        write_csv(frame, folder / RESULT_FILES[name])
    text = json.dumps(result_json(result), indent=2, allow_nan=False)
    (folder / SUMMARY).write_text(text + "\n", encoding="utf-8")


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    summary = json.loads(path.read_text(encoding="utf-8"))
    if not isinstance(summary, dict) or "format" not in summary:
        raise InputError(f"{path}: not a cacheopt result")
    return summary


def read_result(folder: str | Path) -> Result:
    summary = read_summary(Path(folder))
    values = {f.name: summary[f.name] for f in SCALARS if f.name in summary or f.default is MISSING}
    values["notes"] = tuple(values["notes"])
    values["placement"] = pd.DataFrame({"node": [], "item": [], "probability": []})
    for name, file in RESULT_FILES.items():
        if file in summary["tables"]:
            table = read_table(Path(folder) / file)
            values[name] = pd.DataFrame(
                {
                    c: table.text(c)
                    if c in ("node", "item", "next", "source", "target")
                    else table.numbers(c, Faults(), default=np.nan)
                    for c in table.frame
                }
            )
    return Result(**values)


def _tables(result: Result) -> dict[str, pd.DataFrame]:
    frames = {name: getattr(result, name) for name in RESULT_FILES}
    if result.objective is None:
        del frames["placement"]
    return {name: frame for name, frame in frames.items() if frame is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [_plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
