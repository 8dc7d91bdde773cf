"""How a user wants a log read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from cacheopt.errors import InputError, require_choice
from cacheopt.io.logs.formats import FORMATS
from cacheopt.io.reading import Reading

TABLE_OPTIONS = ("encoding", "decimal", "delimiter", "columns")
LOG_OPTIONS = ("format", "time_format", "where", "drop_query")


@dataclass(frozen=True)
class Filter:
    column: str
    values: tuple[str, ...]
    wanted: bool

    @classmethod
    def of(cls, text: object) -> "Filter":
        """From COLUMN=A,B or COLUMN!=A,B."""
        column, equals, values = str(text).partition("=")
        if not equals or not column.strip(" !"):
            raise InputError(f"a filter is COLUMN=VALUE or COLUMN!=VALUE, such as status=200,206, not {text!r}")
        return cls(column.removesuffix("!").strip(), tuple(map(str.strip, values.split(","))), column[-1] != "!")

    def keeps(self, cell: str) -> bool:
        """Only * is special: URLs are full of ? and [."""
        patterns = (value.replace("[", "[[]").replace("?", "[?]") for value in self.values)
        return any(fnmatchcase(cell.strip(), pattern) for pattern in patterns) == self.wanted


@dataclass(frozen=True)
class LogOptions:
    reading: Reading = field(default_factory=Reading)
    format: str = "auto"
    time_format: str | None = None
    filters: tuple[Filter, ...] = ()
    drop_query: bool = False

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "LogOptions":
        """From the keywords of `read_log`."""
        for name in options:
            require_choice("reading option", name, LOG_OPTIONS + TABLE_OPTIONS)
        require_choice("log format", format := options.get("format") or "auto", FORMATS)
        where = options.get("where") or ()
        if isinstance(where, Mapping):
            listed = {name: v if isinstance(v, list | tuple | set) else [v] for name, v in where.items()}
            filters = tuple(Filter(str(name), tuple(map(str, values)), True) for name, values in listed.items())
        else:
            filters = tuple(map(Filter.of, where if isinstance(where, list | tuple) else [where]))
        reading = Reading.of(*map(options.get, TABLE_OPTIONS))
        return cls(reading, format, options.get("time_format"), filters, bool(options.get("drop_query")))
