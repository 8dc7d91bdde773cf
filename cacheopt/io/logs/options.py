"""How a user wants a log read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from cacheopt.errors import InputError, require_choice
from cacheopt.instance.table import as_name
from cacheopt.io.logs.format_strings import format_of
from cacheopt.io.logs.formats import FORMATS, Format
from cacheopt.io.logs.zones import chosen_zone
from cacheopt.io.reading import Reading

TABLE_OPTIONS = ("encoding", "decimal", "delimiter", "columns")
LOG_OPTIONS = ("format", "time_format", "time_zone", "where", "drop_query", "sites")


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
        return any(_matches(cell.strip(), value) for value in self.values) == self.wanted


class SiteRule(NamedTuple):
    pattern: str
    node: str

    @classmethod
    def of(cls, text: object) -> "SiteRule":
        pattern, _, node = str(text).rpartition("=")
        if not pattern.strip() or not node.strip():
            raise InputError(f"a site is given as PATTERN=NODE, such as 'FRA*=Frankfurt', not {text!r}")
        return cls(pattern.strip(), as_name(node))

    def takes(self, site: str) -> bool:
        return _matches(site.casefold(), self.pattern.casefold())


def _matches(text: str, pattern: str) -> bool:
    """Only * is special: URLs are full of ? and [. JSON, Python and spreadsheets each spell true their own way."""
    if pattern.lower() in ("true", "false"):
        return text.lower() == pattern.lower()
    return fnmatchcase(text, pattern.replace("[", "[[]").replace("?", "[?]"))


@dataclass(frozen=True)
class LogOptions:
    reading: Reading = field(default_factory=Reading)
    format: str = "auto"
    time_format: str | None = None
    filters: tuple[Filter, ...] = ()
    drop_query: bool = False
    time_zone: tzinfo | None = None  # of times that state none
    sites: tuple[SiteRule, ...] = ()
    own_format: Format | None = None  # from the server's format string

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "LogOptions":
        """From the keywords of `read_log`."""
        for name in options:
            require_choice("reading option", name, LOG_OPTIONS + TABLE_OPTIONS)
        format, own_format = options.get("format") or "auto", None
        if isinstance(format, str) and ("$" in format or "%" in format):
            own_format = format_of(format)
            format = own_format.name
        elif format in ("common", "combined"):  # as servers' configurations call it
            format = "clf"
        else:
            require_choice("log format", format, FORMATS)
        where = options.get("where") or ()
        if isinstance(where, Mapping):
            listed = {name: v if isinstance(v, list | tuple | set) else [v] for name, v in where.items()}
            filters = tuple(Filter(str(name), tuple(map(str, values)), True) for name, values in listed.items())
        else:
            filters = tuple(map(Filter.of, where if isinstance(where, list | tuple) else [where]))
        reading = Reading.of(*map(options.get, TABLE_OPTIONS))
        sites = options.get("sites") or ()
        if isinstance(sites, Mapping):
            sites = [f"{pattern}={node}" for pattern, node in sites.items()]
        return cls(
            reading,
            format,
            options.get("time_format") or (own_format.time_format if own_format else None),
            filters,
            bool(options.get("drop_query")),
            chosen_zone(options["time_zone"]) if options.get("time_zone") else None,
            tuple(map(SiteRule.of, sites if isinstance(sites, list | tuple) else [sites])),
            own_format,
        )
