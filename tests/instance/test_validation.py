import networkx as nx
import numpy as np
import pandas as pd
import pytest

from cacheopt import InputError, Instance

TABLES = {
    "nodes": {"node": ["Paris", "Lyon", "Nice", "Metz", "Corsica"], "cache": [1, 1, 0, 0, 0]},
    "links": {"source": ["Paris", "Lyon", "Paris"], "target": ["Lyon", "Nice", "Metz"]},
    "items": {"item": ["film"], "server": ["Paris"]},
    "requests": {"item": ["film"], "node": ["Nice"], "rate": [1]},
}


def faults(**changes):
    with pytest.raises(InputError) as caught:
        Instance.from_tables(**{kind: table | changes.get(kind, {}) for kind, table in TABLES.items()})
    return caught.value.faults


def test_all_faults_come_at_once_with_table_row_and_name():
    assert faults(
        nodes={"cache": [1, -1, np.inf, "many", None]},
        links={"cost": [1, 2, -3]},
        items={"size": [0]},
        requests={"item": ["film", "flim", "film"], "node": ["nice", "Nice", "Corsica"], "rate": [1, None, 1]},
    ) == [
        "nodes, row 4: cache 'many' is not a number",
        "nodes, row 3: cache 'inf' is not finite",
        "nodes, row 2: cache '-1' is negative",
        "links, row 3: cost '-3' is negative",
        "items, row 1: size of item 'film' is 0",
        "requests, row 2: unknown item 'flim' (did you mean 'film'?)",
        "requests, row 1: unknown node 'nice' (did you mean 'Nice'?)",
        "requests, row 2: rate is blank",
        "requests, row 3: no way from 'Corsica' to a server of 'film'",
    ]


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("Nice>Lyon>Nice>Lyon>Paris", "loops through 'Nice'"),
        ("Nice>Lyon", "does not end at a server of 'film'"),
        ("Lyon>Paris", "does not start at the requester 'Nice'"),
        ("Nice>Paris", "has no link between 'Nice' and 'Paris'"),
        ("Nice>Lion>Paris", "names the unknown node 'Lion' (did you mean 'Lyon'?)"),
        ("Nice>Lyon>Paris>", "names the unknown node ''"),
        ("Nice>Lyon>Paris>Metz", "passes a server of 'film' before its end"),
    ],
)
def test_a_faulty_path(path, cause):
    requests = {"item": ["film"] * 3, "node": ["Nice"] * 3, "rate": [1] * 3, "path": ["Nice > Lyon > Paris", path, ""]}
    found = faults(requests=requests)
    assert f"requests, row 2: path {path!r} {cause}" in found
    assert all("row 2" in fault for fault in found)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"nodes": {"node": ["Paris", "Lyon", "Nice", "Metz", "Lyon"]}}, "row 5: node 'Lyon' is listed twice"),
        ({"nodes": {"node": ["Paris", "Lyon", "Nice", "Metz", "a>b"]}}, "row 5: node 'a>b' contains '>'"),
        ({"links": {"target": ["Lyon", "Nice", "Paris"]}}, "row 3: link from 'Paris' to itself"),
        ({"links": {"target": ["Lyon", "Nice", "Lyon"]}}, "row 3: link 'Paris' → 'Lyon' is listed twice"),
        ({"items": {"item": ["film"] * 2, "server": ["Paris", "Metz"], "size": [1, 2]}}, "2 here and 1 above"),
        ({"items": {"size": [1e200]}, "requests": {"rate": [1e200]}}, "overflows"),
    ],
)
def test_one_fault(changes, expected):
    [fault] = faults(**changes)
    assert expected in fault


def test_many_rows_with_one_fault_are_counted():
    found = faults(requests={"item": ["film"] * 500, "node": ["Nice"] * 500, "rate": [-1] * 500})
    assert (len(found), found[-1]) == (21, "requests: 480 more rows have the same fault")


def test_an_instance_is_immutable_and_a_request_at_its_server_is_legal():
    net = Instance.from_tables(**TABLES | {"requests": {"item": ["film"], "node": ["Paris"], "rate": [1]}})
    assert net.paths.length.tolist() == [0]
    with pytest.raises(ValueError, match="read-only"):
        net.cache[0] = 5


def test_from_graph_reads_attributes_and_directions():
    graph = nx.DiGraph(name="line")
    graph.add_nodes_from([(1, {"cache": 2}), (2, {"cache_prize": 1}), 3])
    graph.add_edges_from([(1, 2, {"weight": 5}), (2, 1, {"cost": 7, "capacity": 4}), (2, 3)])
    demand = pd.DataFrame({"item": [9], "node": [1.0], "rate": [2]})
    net = Instance.from_graph(graph, pd.DataFrame({"item": [9], "server": [3]}), demand)
    assert (net.name, net.nodes, net.items, net.cache.tolist()) == ("line", ("1", "2", "3"), ("9",), [2, 0, 0])
    assert net.link_cost[net.paths.link].tolist() == [7, 1]
    assert net.link_capacity[net.paths.link].tolist() == [4, np.inf]
    assert net.notes == (
        "nodes: column 'cache_prize' is ignored (did you mean 'cache_price'?)",
        "links: cost is blank in row 3, and is taken as 1",
    )


def test_a_blank_among_costs_or_sizes_is_noted():
    links = TABLES["links"] | {"cost": [400, None, None]}
    items = {"item": ["film", "film", "news"], "server": ["Paris", "Metz", "Paris"], "size": [9, None, None]}
    assert Instance.from_tables(**TABLES | {"links": links, "items": items}).notes == (
        "links: cost is blank in row 2 and 1 more, and is taken as 1",
        "items: size is blank in row 3, and is taken as 1",
    )
    assert Instance.from_tables(**TABLES).notes == ()
