"""GraphML, read without a document type's entities."""

from io import StringIO
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from cacheopt.errors import InputError
from cacheopt.io.topology.raw import Attributes, RawMap


def read_graphml(text: str, raw: RawMap) -> None:
    root = _parse(text, raw)
    if root.tag != "graphml":
        raise InputError(f"{raw.source}: XML, but not GraphML: it starts with <{root.tag}>")
    if (count := len(root.findall("graph"))) != 1:
        raise InputError(f"{raw.source}: a GraphML file must hold one graph, and this has {count}")
    keys = root.findall("key")
    names = {key.get("id"): key.get("attr.name") or key.get("id") or "" for key in keys}
    defaults = {
        kind: {
            names[key.get("id")]: key.findtext("default")
            for key in keys
            if key.get("for", "all") in (kind, "all") and key.find("default") is not None
        }
        for kind in ("node", "edge")
    }

    def attributes(element: Element) -> Attributes:
        found = dict(defaults[element.tag])
        for data in element.findall("data"):
            found[names.get(data.get("key"), data.get("key", ""))] = (data.text or "").strip()
            if drawn := data.findtext(".//NodeLabel", "").strip():  # where yEd keeps a node's name
                found.setdefault("label", drawn)
        return found

    elements = sum(len(defaults[kind]) for kind in defaults for _ in root.iter(kind))
    raw.require_within_limits(elements)
    for number, node in enumerate(root.iter("node"), start=1):
        raw.add_node(node.get("id"), attributes(node), f"node {number}")
    for graph in root.iter("graph"):
        default = "true" if graph.get("edgedefault") == "directed" else "false"
        for edge in graph.findall("edge"):
            directed = edge.get("directed", default) in ("true", "1")
            where = f"edge {len(raw.links) + 1}"
            raw.add_link(edge.get("source"), edge.get("target"), directed, attributes(edge), where)
    if hyperedges := len(root.findall(".//hyperedge")):
        raw.note(f"hyperedges dropped: {hyperedges}")


def _parse(text: str, raw: RawMap) -> Element:
    """The document, its tags without namespaces."""
    depth = count = 0
    events = iterparse(StringIO(text.lstrip()), events=("start", "end"))
    try:
        for event, element in events:
            if event == "start":
                element.tag = element.tag.rpartition("}")[2]
                depth, count = depth + 1, count + 1
                raw.require_within_limits(count, depth)
            else:
                depth -= 1
    except DefusedXmlException:
        raise InputError(f"{raw.source} declares XML entities, which are refused; remove its DOCTYPE") from None
    except ParseError as error:
        cut_short = "" if text.rstrip().endswith("graphml>") else "; the file looks cut short"
        raise InputError(f"{raw.source}: not valid XML: {error}{cut_short}") from None
    return events.root
