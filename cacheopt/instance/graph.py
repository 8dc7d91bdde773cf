"""The node and link tables of a networkx graph."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd

from cacheopt.errors import InputError

if TYPE_CHECKING:
    import networkx as nx


def graph_tables(graph: "nx.Graph") -> tuple[pd.DataFrame, pd.DataFrame]:
    if not hasattr(graph, "edges"):
        raise InputError(f"graph must be a networkx graph, not {type(graph).__name__}")
    nodes = _frame(({**data, "node": node} for node, data in graph.nodes(data=True)), ["node"])
    nodes.attrs["notes"] = graph.graph.get("notes", ())  # what read_topology assumed
    edges = (
        # networkx's own name for a link's cost is weight.
        {"cost" if key == "weight" and "cost" not in data else key: value for key, value in data.items()}
        | {"source": source, "target": target}
        for source, target, data in graph.edges(data=True)
    )
    links, units = _frame(edges, ["source", "target", "cost"]), graph.graph.get("units")
    links.attrs["units"] = dict(units) if isinstance(units, dict) else {}
    return nodes, links


def _frame(records: Iterable[dict[str, Any]], keys: list[str]) -> pd.DataFrame:
    rows = list(records)
    columns = dict.fromkeys([*keys, *(name for row in rows for name in row)])
    return pd.DataFrame({name: pd.Series([row.get(name) for row in rows], dtype=object) for name in columns})
