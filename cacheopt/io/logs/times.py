"""Timestamps as seconds."""

import re
from datetime import UTC, datetime
from functools import lru_cache
from itertools import compress

import numpy as np
import pandas as pd

from cacheopt.arrays import Floats
from cacheopt.errors import InputError
from cacheopt.io.numbers import parse_number

_MONTHS = {
    name: n
    for n, name in enumerate(
        ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"], start=1
    )
}
_COMMON = re.compile(r"\[?(\d\d?/\w{3}/\d{4}):(\d\d):(\d\d):(\d\d(?:\.\d+)?)(?: ([+-])(\d\d):?(\d\d))?\]?")
_UNAMBIGUOUS = (
    "ISO8601",
    *(
        day + hour
        for day in ("%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y")
        for hour in (" %H:%M:%S", " %H:%M", "")
    ),
    "%H:%M:%S",
    "%H:%M:%S.%f",
)
_DATED = re.compile(r":|\d-|[A-Za-z]{3}|\..*\.")
_WIDTH, _WITHIN_HOUR = 26, [15, 16, 18, 19]
_EPOCH = pd.Timestamp(0, tz="UTC")


def parse_times(texts: list[object], time_format: str | None, unit: float | None) -> Floats:
    """NaN where unreadable. `unit` is the seconds in one step of a plain number, if the header says."""
    if time_format is not None:
        try:
            return _dates(texts, time_format)
        except (ValueError, re.error) as error:
            raise InputError(f"--time-format {time_format!r} is not valid: {error}") from None
    try:
        return _from_numbers(np.array(texts, dtype=float), unit)
    except ValueError:
        pass
    words = np.array([str(text).strip() for text in texts], dtype=object)
    seconds = np.full(len(words), np.nan)
    dated = np.array([bool(_DATED.search(word)) for word in words], dtype=bool)
    seconds[~dated] = _from_numbers(np.array([_number(word) for word in words[~dated]]), unit)
    if dated.any() and "/" in words[dated][0]:
        seconds[dated] = common_times(words[dated].tolist())
    for pattern in _UNAMBIGUOUS:
        if (left := dated & np.isnan(seconds)).any():
            seconds[left] = _dates(words[left].tolist(), pattern)
    return seconds


def common_times(texts: list[str]) -> Floats:
    """From 10/Oct/2000:13:55:36 -0700, in any locale; NaN if it is not that."""
    usual = np.array([len(text) == _WIDTH and text.isascii() for text in texts], dtype=bool)
    seconds = np.empty(len(texts))
    seconds[~usual] = [_common_time(text) for text in compress(texts, ~usual)]
    if usual.any():
        seconds[usual] = _fixed_width_times("".join(compress(texts, usual.tolist())))
    return seconds


def _fixed_width_times(joined: str) -> Floats:
    # A quiet site has a new time on every line: parse each hour once, and its minutes and seconds in bulk.
    signs = np.frombuffer(joined.encode(), dtype=np.uint8).reshape(-1, _WIDTH).copy()
    digits = signs[:, _WITHIN_HOUR].astype(np.int64) - ord("0")
    signs[:, _WITHIN_HOUR] = ord("0")
    new = np.append(True, (signs[1:] != signs[:-1]).any(axis=1))
    hours = np.array([_common_time(row.tobytes().decode()) for row in signs[new]])
    valid = ((digits >= 0) & (digits <= [5, 9, 6, 9])).all(axis=1)
    return np.where(valid, hours[np.cumsum(new) - 1] + digits @ [600, 60, 10, 1], np.nan)


def _common_time(text: str) -> float:
    if not (match := _COMMON.fullmatch(text)):
        return np.nan
    day, hour, minute, second, sign, zone_hours, zone_minutes = match.groups(default="0")
    zone = (int(zone_hours) * 3600 + int(zone_minutes) * 60) * (-1 if sign == "-" else 1)
    if int(hour) > 23 or int(minute) > 59 or float(second) >= 61:
        return np.nan
    return _midnight(day) + int(hour) * 3600 + int(minute) * 60 + float(second) - zone


@lru_cache(maxsize=1024)
def _midnight(text: str) -> float:
    day, month, year = text.split("/")
    try:
        return datetime(int(year), _MONTHS[month.lower()], int(day), tzinfo=UTC).timestamp()
    except (KeyError, ValueError):
        return np.nan


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        number = parse_number(text)
        return number.value(",") if number and not number.unit else np.nan


def _from_numbers(values: Floats, unit: float | None) -> Floats:
    values = np.where(np.isfinite(values), values, np.nan)
    if unit is not None:
        return values * unit
    # As seconds these would lie thousands of years ahead: they are Unix time in ms, µs or ns.
    return values / np.select([values > 1e17, values > 1e14, values > 1e11], [1e9, 1e6, 1e3], 1.0)


def _dates(texts: list[object], pattern: str) -> Floats:
    words = pd.Series([str(text).strip() for text in texts], dtype=object)
    moments = pd.to_datetime(words, format=pattern, utc=True, errors="coerce", cache=False)
    return (moments - _EPOCH.as_unit(moments.dt.unit)).dt.total_seconds().to_numpy(dtype=float, na_value=np.nan)
