"""One link for each pair of nodes and direction, out of a map's link records."""

from collections import Counter, defaultdict
from typing import Any

from cacheopt.io.topology.raw import RawMap, further_attributes

Links = dict[tuple[str, str], dict[str, Any]]


def drop_loops(raw: RawMap) -> None:
    kept = [link for link in raw.links if link.source != link.target]
    if len(kept) < len(raw.links):
        raw.note(f"links from a node to itself, dropped: {len(raw.links) - len(kept):,}")
    raw.links = kept


def _mirrored(raw: RawMap, costs: list[float], capacities: list[float | None]) -> set[int]:
    """The undirected records that repeat an earlier one from its other end."""
    unanswered: Counter[tuple[str, str, float, float | None]] = Counter()
    mirrored = set()
    for number, (link, cost, capacity) in enumerate(zip(raw.links, costs, capacities, strict=True)):
        if link.directed:
            continue
        if unanswered[link.target, link.source, cost, capacity]:
            unanswered[link.target, link.source, cost, capacity] -= 1
            mirrored.add(number)
        else:
            unanswered[link.source, link.target, cost, capacity] += 1
    if mirrored:
        raw.note(f"links that are listed from both ends, counted once: {len(mirrored):,}")
    return mirrored


def merge_links(raw: RawMap, costs: list[float], capacities: list[float | None]) -> Links:
    """Both directions of every link. Parallel links add their capacities and keep the lowest cost."""
    records, mirrored = defaultdict(list), _mirrored(raw, costs, capacities)
    for number, link in enumerate(raw.links):
        if number in mirrored:
            continue
        records[link.source, link.target].append(number)
        if not link.directed:
            records[link.target, link.source].append(number)
    links: Links = {}
    for ends, numbers in records.items():
        cheapest = min(numbers, key=costs.__getitem__)
        links[ends] = further_attributes(raw.links[cheapest].attributes, "links") | {"cost": costs[cheapest]}
        if stated := [capacity for number in numbers if (capacity := capacities[number]) is not None]:
            links[ends]["capacity"] = sum(stated)
    if parallel := {number for numbers in records.values() for number in numbers[1:]}:
        raw.note(f"parallel links merged, their capacities added and the lowest cost kept: {len(parallel):,}")
    for (source, target), merged in list(links.items()):
        links.setdefault((target, source), merged)
    if any(capacity is not None for capacity in capacities):
        if unlimited := len({frozenset(ends) for ends, link in links.items() if "capacity" not in link}):
            raw.note(f"links without a capacity, taken as unlimited: {unlimited:,}")
        partly = {n for ends in records if "capacity" in links[ends] for n in records[ends] if capacities[n] is None}
        if partly:
            raw.note(f"parallel links without a capacity, which add none: {len(partly):,}")
    return links
