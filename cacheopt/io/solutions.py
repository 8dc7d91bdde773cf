"""Read a user's own solution."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from cacheopt.errors import InputError
from cacheopt.instance import Faults, Instance, Solution, Table
from cacheopt.io.layout import SUMMARY, table_files
from cacheopt.io.reading import Reading
from cacheopt.io.schemas import SCHEMAS
from cacheopt.io.tables.reader import fitting_sheet, load_table, named_sheet, sheet_table
from cacheopt.io.tables.workbook import is_workbook, open_workbook

KINDS = ("placement", "rates", "routing", "routes", "variables")


def read_solution(path: str | Path, net: Instance, **reading: Any) -> Solution:
    return Solution.from_tables(net, **read_solution_tables(path, **reading))


def read_solution_tables(
    path: str | Path,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    columns: Mapping[str, str] | None = None,
    warn: Callable[[str], object] = warnings.warn,
) -> dict[str, Table]:
    """From a placement table, or a folder or workbook with placement and perhaps the other tables of a solution.

    `warn` is told what was assumed.
    """
    path, reading = Path(path), Reading.of(encoding, decimal, delimiter, columns)
    if path.is_dir():
        tables = _from_folder(path, reading)
    elif is_workbook(path):
        with open_workbook(path) as book:
            sheets = {kind: named_sheet(book, kind) for kind in KINDS}
            sheets["placement"] = sheets["placement"] or fitting_sheet(book, SCHEMAS["placement"], reading)
            tables = {k: sheet_table(book, sheet, SCHEMAS[k], reading) for k, sheet in sheets.items() if sheet}
    else:
        tables = {"placement": load_table(path, SCHEMAS["placement"], reading)}
    notes = [note for table in tables.values() for note in table.notes]
    # Without its probabilities, a fractional placement would be certified as another one.
    if misspelt := [note for note in notes if "(did you mean 'probability'?)" in note]:
        raise InputError(misspelt)
    for note in notes:
        warn(note)
    return tables


def _from_folder(folder: Path, reading: Reading) -> dict[str, Table]:
    found, faults = table_files(folder, KINDS), Faults()
    if not found["placement"]:
        why = "; that result has no solution" if (folder / SUMMARY).exists() else ""
        faults.add(f"{folder}: no placement.csv{why}")
    for kind, files in found.items():
        if len(files) > 1:
            faults.add(f"{folder}: {' and '.join(file.name for file in files)} both hold the {kind}; keep one")
    faults.raise_any()
    return {kind: load_table(files[0], SCHEMAS[kind], reading, kind) for kind, files in found.items() if files}
