"""`cacheopt inspect`: check an instance or a map, and say what it holds."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cacheopt.cli import console, source
from cacheopt.units import Units, spelt

if TYPE_CHECKING:
    from cacheopt.instance import Instance

QUANTITIES = {
    "total_rate": "rate",
    "total_size": "size",
    "total_cache": "size",
    "total_traffic": "load",
    "cost_without_caches": "gain",
}


def inspect(
    what: Annotated[
        str,
        typer.Argument(
            metavar="INSTANCE_OR_TOPOLOGY", help="An instance folder or workbook, a scenario name or a map file."
        ),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON alone.")] = False,
    seed: Annotated[int, typer.Option(help="Seed of a scenario.")] = 0,
    link_cost: source.LinkCost = "auto",
    link_capacity: source.LinkCapacity = "auto",
    encoding: source.Encoding = None,
    decimal: source.Decimal = None,
    delimiter: source.Delimiter = None,
    column: source.Column = None,
) -> None:
    """Check an instance or a map, and show its size and what was assumed."""
    from cacheopt.instance import Instance
    from cacheopt.io import read_topology

    reading = source.reading(encoding, decimal, delimiter, column)
    if _is_map(Path(what)):
        graph = read_topology(what, cost=link_cost, capacity=link_capacity, **reading)
        net = Instance.from_graph(graph, [], [])
        facts, notes = network_facts(net), graph.graph["notes"]
        source.print_notes(notes)
    else:
        net = source.load_instance(what, seed, reading)
        facts, notes = network_facts(net) | demand_facts(net), net.notes
    if as_json:
        console.print_json({"name": net.name, **facts, "units": dict(net.units), "notes": list(notes)})
    else:
        print_facts(net.name, facts, net.units)


def print_facts(title: str, facts: dict[str, Any], units: Units) -> None:
    shown = [
        (key.replace("_", " "), spelt(value, unit := units.get(QUANTITIES.get(key, "")), 6 if unit else 12))
        for key, value in facts.items()
        if value is not None
    ]
    console.print_facts(title, shown)


def network_facts(net: "Instance") -> dict[str, Any]:
    import numpy as np
    from scipy.sparse.csgraph import connected_components

    from cacheopt.arrays import weighted_graph

    count = len(net.nodes)
    joined = weighted_graph(np.ones(len(net.link_source)), net.link_source, net.link_target, count)
    limited = np.isfinite(net.link_capacity)
    limited |= limited[net.link_numbers(net.link_target, net.link_source)]
    return {
        "nodes": count,
        "links": int(net.first_direction.sum()),
        "components": int(connected_components(joined, directed=False)[0]),
        "links_with_capacity": int((limited & net.first_direction).sum()),
    }


def demand_facts(net: "Instance") -> dict[str, Any]:
    import numpy as np

    def total(values: Any) -> float | None:
        with np.errstate(over="ignore"):
            return None if values is None or not np.isfinite(values.sum()) else float(values.sum())

    return {
        "items": len(net.items),
        "requests": len(net.request_rate),
        "requesters": len(np.unique(net.request_node)),
        "total_rate": total(net.request_rate),
        "total_size": total(net.item_size),
        "total_cache": total(net.cache),
        "total_traffic": total(net.request_traffic),
        "longest_path": int(net.paths.length.max(initial=0)),
        "cost_without_caches": total(net.request_traffic * net.paths.per_request(net.link_cost[net.paths.link])),
    }


def _is_map(path: Path) -> bool:
    """Any file is, but a workbook with a sheet of items or requests."""
    from cacheopt.io.layout import table_of
    from cacheopt.io.tables.reader import named_sheet
    from cacheopt.io.tables.workbook import is_workbook, open_workbook

    if not path.exists() or path.is_dir() or table_of(path) in ("nodes", "items", "requests"):
        return False
    if not is_workbook(path):
        return True
    with open_workbook(path) as book:
        return not any(named_sheet(book, kind) for kind in ("items", "requests"))
