"""Write a DataFrame as CSV: exact floats, names that stay text, and faster than `to_csv`."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from cacheopt.io.atomic import atomic_file
from cacheopt.io.formulas import guard

ROWS_AT_ONCE = 100_000
# Semicolons and tabs too: some spreadsheets split there, and would see a formula in the rest.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^#')


def write_table(frame: pd.DataFrame, path: str | Path) -> None:
    """Write UTF-8 CSV atomically. Missing values are blank; whole floats have no decimal point."""
    with atomic_file(path) as draft:
        write_csv(frame, draft)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    columns = [_spelled(frame.iloc[:, number]) for number in range(frame.shape[1])]
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.write(",".join(_text(str(name)) for name in frame.columns) + "\n")
        for low in range(0, len(frame), ROWS_AT_ONCE):
            cells = [texts[codes[low : low + ROWS_AT_ONCE]].tolist() for codes, texts in columns]
            file.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")


def _spelled(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """(code of each row, text of each code): each distinct value is formatted once."""
    codes, distinct = pd.factorize(column)
    values = distinct.tolist()
    if column.dtype.kind in "iub":
        texts = list(map(str, values))
    elif column.dtype.kind == "f":
        texts = [text.removesuffix(".0") for text in map(repr, values)]
    else:
        texts = [_cell(value) for value in values]
    return codes, np.array([*texts, ""], dtype=object)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return str(value) if isinstance(value, int | np.number) else _text(str(value))


def _text(name: str) -> str:
    name = guard(name)
    return '"' + name.replace('"', '""') + '"' if _NEEDS_QUOTES.search(name) else name
