import gzip
import json

import networkx as nx
import pytest

import cacheopt as co

ZOO = """graph [
  label "A map as the Topology Zoo publishes them"
  node [ id 0 label "Lebanon" Longitude 0 Latitude 0 ]
  node [ id 1 label "Lebanon" Longitude 1 Latitude 0 ]
  node [ id 2 label "None" ]
  node [ id 3 label "" Longitude 1 Latitude 0 ]
  node [ id 4 label "AT&amp;T > S&#227;o" ]
  node [ id 5 label "Lebanon#0" ]
  edge [ source 0 target 1 LinkSpeedRaw 8000.0 delay 5 ]
  edge [ source 1 target 0 LinkSpeedRaw 16000.0 delay 3 ]
  edge [ source 1 target 1 ]
  edge [ source 1 target 3 ]
  edge [ source 2 target 3 delay 7 ]
]
"""
DEGREE = 111.195  # km


def costs(graph):
    return {tuple(sorted(ends)): cost for *ends, cost in graph.edges(data="cost")}


def test_a_zoo_map_keeps_every_node_and_says_what_was_assumed(save):
    graph = co.read_topology(save("zoo.gml", ZOO), cost="distance")
    first, *others = graph
    assert others == ["Lebanon#1", "node#2", "node#3", "AT&T - São", "Lebanon#0"]
    assert first.startswith("Lebanon#0#")
    assert graph.edges[first, "Lebanon#1"] == {"cost": DEGREE, "capacity": 3000}
    assert graph.edges["Lebanon#1", "node#3"] == {"cost": 1}
    assert graph.edges["node#2", "node#3"] == {"cost": DEGREE}
    assert graph.number_of_edges() == 3
    net = co.Instance.from_graph(graph, [], [])
    for told in ("named by id", "itself, dropped: 1", "one place", "without coordinates", "merged", "3 parts"):
        assert any(told in note for note in net.notes), told


def test_link_cost_by_hops_or_attribute(save):
    path = save("zoo.gml", ZOO)
    assert list(costs(co.read_topology(path, cost="hops")).values()) == [1, 1, 1]
    assert list(costs(co.read_topology(path, cost="delay")).values()) == [3, 5, 7]
    assert not nx.get_edge_attributes(co.read_topology(path, capacity="none"), "capacity")
    with pytest.raises(co.InputError, match="did you mean 'delay'"):
        co.read_topology(path, cost="dealy")


def write_json(graph, path, key="edges"):
    path.write_text(json.dumps(nx.node_link_data(graph, edges=key)))


WRITERS = {
    "map.graphml": nx.write_graphml,
    "map.graphml.gz": nx.write_graphml,
    "map.gml": nx.write_gml,
    "map.json": write_json,
    "no-suffix": lambda graph, path: write_json(graph, path, "links"),
    "map.edges": nx.write_weighted_edgelist,
    "map.txt": nx.write_edgelist,
    "map.dat": lambda graph, path: nx.write_weighted_edgelist(graph, path, delimiter=";"),
    "map.csv": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_every_format_that_networkx_writes(name, kind, tmp_path):
    graph = kind()
    graph.add_weighted_edges_from([("007", "7", 1.5), ("7", "NA", 2.0), ("NA", "São", 0.0), ("NA", "7", 4.0)])
    WRITERS[name](graph, tmp_path / name)
    read = co.read_topology(tmp_path / name)
    assert read.is_directed() == graph.is_directed()
    assert set(read) == set(graph)
    assert all(read.edges[u, v]["cost"] == weight for u, v, weight in graph.edges(data="weight"))
    assert read.edges["7", "007"]["cost"] == 1.5


def test_rocketfuel_names_hold_commas_and_links_are_listed_both_ways(save):
    graph = co.read_topology(save("1.intra", "Perth,+AU1 Perth,+AU2 7\nPerth,+AU2 Perth,+AU1 7\n"))
    assert not graph.is_directed()
    assert costs(graph) == {("Perth,+AU1", "Perth,+AU2"): 7}
    assert graph.graph["notes"] == ()


def test_an_edge_list_that_splits_two_ways_needs_the_delimiter(save):
    path = save("map.txt", "# sites\nNew York,Boston\n")
    with pytest.raises(co.InputError, match="--delimiter comma or --delimiter space"):
        co.read_topology(path)
    assert list(co.read_topology(path, delimiter=",")) == ["New York", "Boston"]


def test_capacities_with_units_add(save):
    graph = co.read_topology(save("map.csv", "from,to,Bandwidth (Gbit/s)\na,b,10\na,b,30\n"))
    assert graph.edges["b", "a"] == {"cost": 1, "capacity": 5e9}


def test_graphml_defaults_and_declared_encoding(save):
    text = """<?xml version="1.0" encoding="windows-1251"?><graphml>
    <key id="w" for="edge" attr.name="weight"><default>4</default></key>
    <graph><node id="Омск"/><node id="b"/><edge source="Омск" target="b"/></graph></graphml>"""
    assert costs(co.read_topology(save("map.graphml", text.encode("cp1251")))) == {("b", "Омск"): 4}


ENTITIES = '<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml><graph><node id="&b;"/></graph></graphml>'


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.gml", ZOO[:-3], "cut short"),
        ("a.gml", ZOO.replace("id 5", "id 4"), "line 8: two nodes have the id '4'"),
        ("a.gml", ZOO.replace("target 3 ]", "target 9 ]"), "line 12: a link names the node id '9'"),
        ("a.gml", ZOO.replace("delay 7", "delay -7"), "line 13: delay '-7' is negative"),
        ("a.gml", "graph [ ]", "no nodes"),
        ("a.gml", "graph [ " + "a [ " * 5000, "nested more than 100"),
        ("a.graphml", "<graphml>" + "<graph>" * 5000, "nested more than 100"),
        ("a.json", '{"nodes":' + "[" * 100_000, "nested more than 100"),
        ("a.graphml", ENTITIES, "XML entities"),
        ("a.graphml", '<!DOCTYPE g [<!ENTITY a SYSTEM "other.txt">]><graphml>&a;</graphml>', "XML entities"),
        ("a.graphml", '<graphml><graph><node id="a"/>', "cut short"),
        ("a.json", '{"nodes": [{"id": "a', "cut short"),
        ("a.json", '{"nodes": [1], "edges": []}', "not node-link JSON"),
        ("a.edges", "a b 1\nb c 2\nc", "line 3: 'c' is not"),
        ("a.edges", "a b 1\nb c 2\nc d", "line 3: .* cut short"),
        ("a.gml.gz", gzip.compress(ZOO.encode())[:-20], "cut short"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_a_damaged_or_hostile_map_is_refused(name, content, message, save):
    with pytest.raises(co.InputError, match=message):
        co.read_topology(save(name, content))
