"""The node-link JSON of networkx, topohub and D3, and Cytoscape's."""

from typing import Any

from cacheopt.errors import InputError
from cacheopt.io.json_text import parse_json
from cacheopt.io.topology.raw import RawMap


def read_node_link(text: str, raw: RawMap) -> None:
    data = parse_json(text, raw.source)
    if isinstance(data, dict) and "elements" in data and "nodes" not in data:
        data = _from_cytoscape(data)
    nodes = data.get("nodes") if isinstance(data, dict) else None
    links = data.get("edges", data.get("links")) if isinstance(data, dict) else None
    for records in (nodes, links):
        if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
            raise InputError(f'{raw.source}: not node-link JSON, which has lists of objects in "nodes" and "edges"')
    assert nodes is not None and links is not None
    # Without ids, D3's links name their ends by position or by name.
    by_name = any(isinstance(link.get("source"), str) for link in links)
    for number, node in enumerate(nodes):
        id_ = node.get("id", node.get("name") if by_name else number)
        raw.add_node(_id(id_), node, f"node {number + 1}")
    for number, link in enumerate(links, start=1):
        source, target = _id(link.get("source")), _id(link.get("target"))
        raw.add_link(source, target, data.get("directed") is True, link, f"link {number}")


def _from_cytoscape(document: dict[str, Any]) -> dict[str, Any]:
    """Its elements are one list or two, and each keeps its attributes under "data"."""
    elements = document["elements"]
    groups = [elements.get("nodes"), elements.get("edges")] if isinstance(elements, dict) else [elements]
    listed = [element for group in groups if isinstance(group, list) for element in group]
    records = [element.get("data") if isinstance(element, dict) else None for element in listed]
    split: dict[str, list[Any]] = {"nodes": [], "edges": []}
    for record in records:
        is_link = isinstance(record, dict) and {"source", "target"} <= record.keys()
        split["edges" if is_link else "nodes"].append(record)
    return {"directed": document.get("directed"), **split}


def _id(value: Any) -> str | None:
    if isinstance(value, list):  # a tuple, such as a grid's (row, column)
        return f"({', '.join(map(str, value))})"
    return None if value is None else str(value)
