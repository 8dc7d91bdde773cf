"""The node-link JSON of networkx, topohub and D3."""

from typing import Any

from cacheopt.errors import InputError
from cacheopt.io.json_text import parse_json
from cacheopt.io.topology.raw import RawMap


def read_node_link(text: str, raw: RawMap) -> None:
    data = parse_json(text, raw.source)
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


def _id(value: Any) -> str | None:
    if isinstance(value, list):  # a tuple, such as a grid's (row, column)
        return f"({', '.join(map(str, value))})"
    return None if value is None else str(value)
