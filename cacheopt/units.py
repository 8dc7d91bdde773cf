"""The units that an instance came with, and its numbers spelt in them. Arrays and files hold base units."""

import math
from collections.abc import Mapping

Units = Mapping[str, str]  # by quantity, such as {"size": "B", "rate": "/s", "cost": "km"}; a plain number has none
CURRENCIES = ("$", "€", "£")  # each a kind of its own: there are no exchange rates here
TRAFFIC_PRICES = tuple(f"{currency}/B" for currency in CURRENCIES)
ROOM_PRICES = {price: f"{price}/s" for price in TRAFFIC_PRICES}  # the unit of cache_price that goes with each
BASE = {"size": ("B",), "rate": ("/s",), "cost": ("hops", "ms", "km", *CURRENCIES, *TRAFFIC_PRICES)}
MONTH = 730 * 3600  # seconds: a twelfth of a year, as clouds bill it
GIGABYTE = 1e9
PREFIXES = ("", "k", "M", "G", "T", "P", "E")


def derived(base: Units) -> dict[str, str]:
    """With the units of a link's load, of the cost of one request (`m.cost`) and of the caching gain."""
    units = {name: base[name] for name in BASE if base.get(name)}
    if "size" in units:
        timed, one = units.get("rate", ""), f"B·{units.get('cost', 'cost')}"
        if units.get("cost") in TRAFFIC_PRICES:
            one = units["cost"].removesuffix("/B")
        units |= {"load": f"B{timed}", "request_cost": one, "gain": one + timed}
    return units


def scale(size: float, unit: str | None) -> tuple[float, str]:
    """(how many base units make one, its name) of the multiple in which numbers of this size read best."""
    if unit in TRAFFIC_PRICES:
        return 1 / GIGABYTE, f"{unit[0]}/GB"
    if unit and unit.startswith(CURRENCIES) and unit[1:] == "/s":
        return 1 / MONTH, f"{unit[0]}/month"
    if not unit or not unit.startswith("B"):
        return 1.0, unit or ""
    one, unit = (1 / 8, "bit/s") if unit == "B/s" else (1.0, unit)
    power = int(math.log10(abs(size) / one) / 3 + 1e-12) if one <= abs(size) < math.inf else 0
    power = min(power, len(PREFIXES) - 1)
    return one * 1000.0**power, PREFIXES[power] + unit


def spelt(value: float, unit: str | None, digits: int = 12) -> str:
    """3 GB, 1.2 Gbit/s, 41 km; or the plain number."""
    one, name = scale(value, unit)
    whole = int(math.log10(abs(value / one))) + 1 if 1 <= abs(value / one) < 1e12 else 0  # these are never rounded
    shown = float(f"{value / one + 0.0:.{max(digits, whole)}g}")
    return f"{shown:,.{max(digits, 12)}g}{'' if name.startswith('/') else ' '}{name}".rstrip()


def step(size: float, unit: str | None) -> tuple[str, float]:
    """(name, base units) of the "one more" that a price is quoted for, beside amounts of this size."""
    one, name = scale(size, unit)
    return name or "unit", one
