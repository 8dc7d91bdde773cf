"""Timestamps as seconds."""

import re
from datetime import UTC, datetime
from functools import lru_cache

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
_UNAMBIGUOUS = ("ISO8601", "%d.%m.%Y %H:%M:%S", "%d.%m.%Y %H:%M", "%d.%m.%Y", "%H:%M:%S", "%H:%M:%S.%f")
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
    dated = np.array([":" in word or "-" in word[1:8] or word.count(".") == 2 for word in words], dtype=bool)
    seconds[~dated] = _from_numbers(np.array([_number(word) for word in words[~dated]]), unit)
    for pattern in _UNAMBIGUOUS:
        if (left := dated & np.isnan(seconds)).any():
            seconds[left] = _dates(words[left].tolist(), pattern)
    left = dated & np.isnan(seconds)
    seconds[left] = [common_time(word) for word in words[left]]
    return seconds


def common_time(text: str) -> float:
    """From 10/Oct/2000:13:55:36 -0700, in any locale; NaN if it is not that."""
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
    return (
        (moments - _EPOCH.as_unit(moments.dt.unit)).dt.total_seconds().to_numpy(dtype=float, na_value=np.nan)
    )
