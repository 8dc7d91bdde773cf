"""The cost and the capacity of each link record."""

import math
from statistics import median

from cacheopt.errors import InputError, suggestion
from cacheopt.instance.table import ROWS_SHOWN
from cacheopt.io.numbers import parse_number, quantity, unit_for
from cacheopt.io.tables.header import split_header
from cacheopt.io.topology.nodes import Position
from cacheopt.io.topology.raw import Attributes, RawMap, attribute
from cacheopt.io.units import BYTE_RATE, LENGTH, PLAIN

EARTH_RADIUS = 6371.0  # km
SHORTEST = 1.0  # km; a link within one town is cheap, not free
LENGTHS = ("dist", "distance", "length")
COSTS = ("cost", "weight", "metric", "latency", "delay", "rtt", *LENGTHS)
ZOO_SPEED = "LinkSpeedRaw"  # in bits a second
CAPACITIES = ("capacity", "bandwidth", "bw", ZOO_SPEED)


def link_costs(
    raw: RawMap, positions: dict[str, Position], choice: str, decimal: str | None
) -> tuple[list[float], str]:
    """(costs, their unit). `choice` is hops, distance, an attribute, or auto: what the map has."""
    if not raw.links:
        return [], PLAIN
    if choice == "auto":
        located = sum(link.source in positions and link.target in positions for link in raw.links)
        choice = _present(raw, COSTS, "cost") or ("distance" if 2 * located >= len(raw.links) else "hops")
        if choice == "hops":
            raw.note("every link costs 1, as the map has no costs and too few coordinates; see --link-cost")
        elif choice != "cost":
            measure = repr(choice) if _present(raw, (choice,), "cost") else "distance in km"
            raw.note(f"a link's cost is its {measure}; see --link-cost")
    if choice == "hops":
        return [1.0] * len(raw.links), "hops"
    if choice == "distance" and not _present(raw, LENGTHS, "cost"):
        return _distances(raw, positions), LENGTH
    name = _present(raw, LENGTHS if choice == "distance" else (choice,), "cost")
    if name is None:
        raise _no_attribute(raw, choice, "--link-cost takes hops, distance or")
    costs, unit = amounts(raw, [(link.where, link.attributes) for link in raw.links], name, "cost", decimal)
    return _fill(raw, costs, f"without {name!r}"), unit


def link_capacities(raw: RawMap, choice: str, decimal: str | None) -> tuple[list[float | None], str]:
    """(capacities, their unit). `choice` is an attribute, none, or auto."""
    name = None if choice == "none" else _present(raw, CAPACITIES if choice == "auto" else (choice,), "capacity")
    if name is None:
        if choice not in ("auto", "none"):
            raise _no_attribute(raw, choice, "--link-capacity takes none or")
        return [None] * len(raw.links), PLAIN
    values, unit = amounts(raw, [(link.where, link.attributes) for link in raw.links], name, "capacity", decimal)
    if name.lower() == ZOO_SPEED.lower() and unit == PLAIN:
        values, unit = [None if value is None else value / 8 for value in values], BYTE_RATE
    if name != "capacity" or unit:
        raw.note(f"a link's capacity is its {name!r}{f', converted to {unit}' if unit else ''}")
    return values, unit


def amounts(
    raw: RawMap, records: list[tuple[str, Attributes]], name: str, column: str, decimal: str | None
) -> tuple[list[float | None], str]:
    """(an attribute's value in each record or None, their common unit)."""
    values: list[float | None] = []
    faults, kinds = [], {}
    remark = split_header(name, column)[1]
    named_unit = remark if unit_for(column, remark) else ""
    if remark and not named_unit:
        raw.note(f"{remark!r} in {name!r} is no known unit; the numbers are taken as they are")
    for where, attributes in records:
        value, amount = attribute(attributes, name), None
        if value is not None:
            if named_unit and (number := parse_number(value)) and not number.unit:
                value = f"{value} {named_unit}"
            try:
                amount, kind = quantity(column, value, f"{raw.source}, {where}: {name}", decimal)
                if kind or amount not in (0, math.inf):
                    kinds[kind] = value
            except InputError as error:
                faults += error.faults
        values.append(amount)
    if len(kinds) > 1:
        faults.append(f"{raw.source}: {name} mixes kinds of unit: {' and '.join(map(repr, kinds.values()))}")
    if faults:
        raise InputError(faults[:ROWS_SHOWN])
    return values, next(iter(kinds), PLAIN)


def great_circle(one: Position, other: Position) -> float:
    x1, y1, x2, y2 = map(math.radians, (*one, *other))
    haversine = math.sin((y2 - y1) / 2) ** 2 + math.cos(y1) * math.cos(y2) * math.sin((x2 - x1) / 2) ** 2
    return 2 * EARTH_RADIUS * math.asin(min(1.0, math.sqrt(haversine)))


def _distances(raw: RawMap, positions: dict[str, Position]) -> list[float]:
    lengths = [
        # To the metre, so that no platform's last digit changes a path.
        round(great_circle(positions[link.source], positions[link.target]), 3)
        if link.source in positions and link.target in positions
        else None
        for link in raw.links
    ]
    if all(length is None for length in lengths):
        raise InputError(f"{raw.source}: no link has coordinates at both ends; give --link-cost hops")
    if short := sum(length is not None and length < SHORTEST for length in lengths):
        raw.note(f"links between nodes at one place, taken as {SHORTEST:g} km long: {short:,}")
    lengths = [None if length is None else max(length, SHORTEST) for length in lengths]
    return _fill(raw, lengths, f"at nodes without coordinates ({len(raw.nodes) - len(positions):,} such nodes)")


def _fill(raw: RawMap, costs: list[float | None], which: str) -> list[float]:
    typical = median(cost for cost in costs if cost is not None)
    if missing := costs.count(None):
        raw.note(f"links {which}, given the median cost {typical:,.6g}: {missing:,}")
    return [typical if cost is None else cost for cost in costs]


def _present(raw: RawMap, names: tuple[str, ...], column: str) -> str | None:
    """The first of `names` that some link has, perhaps with a unit: `Latency (ms)` or `distance_km`."""
    keys = sorted({key for link in raw.links for key, value in link.attributes.items() if value not in (None, "")})
    for name in names:
        if name.lower() in map(str.lower, keys):
            return name
        if with_unit := [key for key in keys if split_header(key, column)[0] == name.lower()]:
            return with_unit[0]
    return None


def _no_attribute(raw: RawMap, name: str, choices: str) -> InputError:
    known = sorted({key for link in raw.links for key in link.attributes} - {"source", "target"})
    return InputError(
        f"{raw.source}: no link has the attribute {name!r}{suggestion(name, known)}; "
        f"{choices} one of its attributes ({', '.join(known[:20]) or 'it has none'})"
    )
