"""Write a DataFrame as CSV: exact floats, names that stay text, and faster than `to_csv`."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import orjson
import pandas as pd

from cacheopt.io.atomic import atomic_file
from cacheopt.io.formulas import guard

ROWS_AT_ONCE = 5_000
# Semicolons and tabs too: some spreadsheets split there, and would see a formula in the rest.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^#')


def write_table(frame: pd.DataFrame, path: str | Path) -> None:
    """Write UTF-8 CSV atomically. Missing values are blank; whole floats have no decimal point."""
    with atomic_file(path) as draft:
        write_csv(frame, draft)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    columns = [_speller(frame.iloc[:, number]) for number in range(frame.shape[1])]
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.write(",".join(_text(str(name)) for name in frame.columns) + "\n")
        for low in range(0, len(frame), ROWS_AT_ONCE):
            cells = [spell(slice(low, low + ROWS_AT_ONCE)) for spell in columns]
            file.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")


def _speller(column: pd.Series) -> Callable[[slice], list[str]]:
    """A function from a run of rows to their cells."""
    if column.dtype in (np.float64, np.int64, np.int32):
        values = np.ascontiguousarray(column.to_numpy())
        return lambda rows: _numbers(values[rows])
    codes, distinct = pd.factorize(column)
    texts = np.array([*map(_cell, distinct.tolist()), ""], dtype=object)
    return lambda rows: texts[codes[rows]].tolist()


def _numbers(values: np.ndarray) -> list[str]:
    # The shortest text that reads back exactly, like repr, and ten times as fast.
    listed = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY).decode()[1:-1] + ","
    cells = listed.replace(".0,", ",").replace("null", "").split(",")[:-1]
    for at in np.flatnonzero(np.isinf(values)):
        cells[at] = str(values[at])
    return cells


def _cell(value: object) -> str:
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return str(value) if isinstance(value, int | np.number) else _text(str(value))


def _text(name: str) -> str:
    name = guard(name)
    return '"' + name.replace('"', '""') + '"' if _NEEDS_QUOTES.search(name) else name
