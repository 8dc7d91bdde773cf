"""Which of a log's columns is which of our fields: by the user's choice, the format, or the header."""

import re
from dataclasses import dataclass, replace

from cacheopt.errors import InputError, suggestion
from cacheopt.io.logs.chunk import Tally
from cacheopt.io.logs.formats import COMMON_NAMES, Format
from cacheopt.io.logs.options import Filter, LogOptions
from cacheopt.io.reading import Reading
from cacheopt.io.schemas import LOG
from cacheopt.io.tables.header import header_key, read_header, split_header
from cacheopt.io.units import NO_UNIT, Unit, parse_unit

FILTERS = ("status", "method")
CLIENT = re.compile(r"client|remote|forwarded|^c-ip$|^(src|source|real|user)?[_.]?ip([_.]?addr(ess)?)?$", re.IGNORECASE)


@dataclass(frozen=True)
class Columns:
    of: dict[str, str]  # by field
    units: dict[str, Unit]
    filters: list[Filter]  # each names a column of the log
    http: bool  # the format says that status and method are HTTP's

    @property
    def wanted(self) -> list[str]:
        return list(dict.fromkeys([*self.of.values(), *(rule.column for rule in self.filters)]))


def is_position(text: str) -> bool:
    return bool(re.fullmatch(r"[1-9]\d{0,2}", text))


def positions(reading: Reading) -> dict[str, int]:
    return {name: int(at) for name, at in reading.columns.items() if is_position(at) and name in LOG.columns}


def implied_columns(cells: list[str], known: Format | None) -> dict[str, str]:
    """What a known format says; otherwise the common names, for the fields that no usual header names."""
    if known is not None:
        stated = known.fields or {cell: cell for cell in cells if cell in LOG.columns}
        found = {field: next((name for name in some.split() if name in cells), "") for field, some in stated.items()}
        return dict.fromkeys(LOG.columns[1:], "") | {field: cell for field, cell in found.items() if cell}
    keys, implied = {header_key(cell): cell for cell in reversed(cells)}, {}
    for field, names in COMMON_NAMES.items():
        usual = {header_key(name) for name in (field, *LOG.other_headers(field))} - {"id"}
        if usual.isdisjoint(split_header(cell, field)[0] for cell in cells) and (
            some := [key for key in map(header_key, names.split()) if key in keys]
        ):
            implied[field] = keys[some[0]]
    timed = {split_header(cell, "time")[0] for cell in cells} & set(
        map(header_key, ("time", *LOG.other_headers("time")))
    )
    dates = [cell for cell in cells if split_header(cell, "time")[0] == "date"]
    if dates and not timed and "time" not in implied:  # a date alone is the time
        implied |= {"time": dates[0], "date": ""}
    if "uri" in keys and "requesturi" in keys and not any(key in keys for key in ("item", "url")):
        implied["item"] = keys["requesturi"]  # nginx's uri has lost its query
    if "host" in keys:  # it is the client in some logs, and the machine in others
        better = [keys[key] for key in map(header_key, COMMON_NAMES["host"].split()) if key in keys]
        implied["host"] = better[0] if better else keys["host"] if any(map(CLIENT.search, cells)) else ""
    return implied


def choose_columns(cells: list[str], known: Format | None, options: LogOptions, tally: Tally) -> Columns:
    reading, by_words = options.reading, bool(known and known.pattern)

    def column(name: str) -> str:
        """Among the words of a line, a position stays one."""
        return (
            cells[int(name) - 1]
            if name not in cells and is_position(name) and not by_words and int(name) <= len(cells)
            else name
        )

    given = {field: column(name) for field, name in reading.columns.items() if field in LOG.columns}
    for field in reading.columns.keys() - given.keys():
        tally.assume(f"--column {field}= is not used, as a log has no such field")
    cells = cells + [name for name in dict.fromkeys(given.values()) if by_words and is_position(name)]
    implied = {field: cell for field, cell in implied_columns(cells, known).items() if cell not in given.values()}
    # Who names columns by position names all that are to be read.
    if "item" in positions(reading) and not (known and known.is_common):
        implied |= {field: "" for field in LOG.columns if field not in (*FILTERS, "date")}
    header = read_header(cells, 0, LOG, replace(reading, columns=implied | given), tally.source)
    of = {field: cells[at] for field, at in header.position.items()}
    if "rate" in of:
        raise InputError(
            f"{tally.source}: column {of['rate']!r} suggests a row for many requests; give the file as --demand, "
            f"read it with --column repeats={of['rate']}, or count each row once with --column rate="
        )
    tally.assumed += [
        note
        for note in header.notes
        if not any(f"mean {field!r}" in note for field in COMMON_NAMES.keys() - {"time", "size"})
    ]
    if given.get("item") and given["item"].casefold() != of["item"].casefold():
        raise InputError(f"{tally.source}: there is no column {given['item']!r}{suggestion(given['item'], cells)}")
    if known is None:
        for field, cell in implied.items():
            if cell and field not in given and (cell != field or field == "host"):
                tally.assume(f"column {cell!r} is read as {field}")
        if implied.get("host") == "" and "host" in cells and "host" not in given and "host" not in of.values():
            tally.assume("column 'host' is no part of the item; if it is the host asked, give --column host=host")
    filters = []
    for rule in options.filters:
        name = column(rule.column) if rule.column in cells or rule.column not in of else of[rule.column]
        if name not in cells and not (by_words and is_position(name)):
            hint = f"{suggestion(name, cells)}; it has {', '.join(cells)}"
            raise InputError(f"{tally.source}: there is no column {name!r} to filter on{hint}")
        filters.append(replace(rule, column=name))
    units = dict(header.units)
    for field in ("size", "sent"):
        in_bytes = field in implied and implied[field] == of.get(field) and known is not None
        if (in_bytes or ("bytes" in header_key(of.get(field, "")) and field in implied)) and units.get(
            field, NO_UNIT
        ) == NO_UNIT:
            units[field] = parse_unit("B") or NO_UNIT
    for option, value, field in (("time-format", options.time_format, "time"), ("decimal", reading.decimal, "size")):
        if value and field not in of and (field == "time" or "time" not in of):
            tally.assume(f"--{option} is not used, as no column is read as {field}")
    return Columns(of, units, filters, known is not None and "status" in of)
