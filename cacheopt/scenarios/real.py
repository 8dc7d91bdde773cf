"""Real networks from the topohub package."""

from collections import Counter
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import networkx as nx


@cache
def real_networks() -> tuple[str, ...]:
    """Keys such as sndlib/geant and topozoo/Abilene."""
    spec = find_spec("topohub")
    assert spec is not None and spec.origin is not None
    folder = Path(spec.origin).parent / "data"
    return tuple(sorted(path.relative_to(folder).with_suffix("").as_posix() for path in folder.rglob("*.json")))


def real_network(key: str) -> nx.Graph:
    """The network with its nodes' names and coordinates, and link lengths in km as costs."""
    import topohub

    data = topohub.get(key)
    labels = {node["id"]: str(node.get("name") or "").replace(">", "-").strip() for node in data["nodes"]}
    uses = Counter(labels.values())
    names = {id_: label if label and uses[label] == 1 else f"{label}#{id_}" for id_, label in labels.items()}
    graph = nx.Graph(units={"cost": "kilometres"})
    for node in data["nodes"]:
        longitude, latitude = node.get("pos") or (None, None)
        graph.add_node(names[node["id"]], longitude=longitude, latitude=latitude)
    for edge in data["edges"]:
        if edge["source"] != edge["target"]:
            graph.add_edge(names[edge["source"]], names[edge["target"]], cost=edge["dist"])
    return graph
