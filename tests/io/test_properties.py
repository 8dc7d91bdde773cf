"""Seeded random input: the round trip is exact, and mangled files give a result or our own error."""

import csv
import gzip
import json
import random
from contextlib import suppress

import networkx as nx
import pandas as pd
import pytest
from sampling import seeds

import cacheopt as co

PIECES = [*"=+-@'\",;|#\t\n\r .é北", "007", "7", "NA", "None", "nan", "1e5", "São Paulo", "node", "Total", "sep="]
JUNK = [b"", b'"', b",", b";", b"\n", b"\r", b"\0", b"\xff", b"-", b"[", b"]", b"{", b"<", b">", b"&", b" "]
JUNK += [b"1e999", b"nan", b"null", b"9" * 400, b" GB", b"\\ud800"]


def random_instance(rng):
    def names():
        drawn = ("".join(rng.choices(PIECES, k=rng.randint(1, 3))).strip() for _ in range(6))
        return list(dict.fromkeys(["a", "b", *filter(None, drawn)]))[::-1]

    def numbers(count):
        return [rng.choice([1.234, 1000.0, rng.random(), 10 ** rng.uniform(-30, 30)]) for _ in range(count)]

    nodes, items = names(), names()
    caches = {"cache": numbers(len(nodes))} if rng.random() < 0.7 else {}
    return co.Instance.from_tables(
        {"node": nodes, **caches},
        {"source": nodes[:-1], "target": nodes[1:], "cost": numbers(len(nodes) - 1)},
        {"item": items, "server": rng.choices(nodes, k=len(items)), "size": numbers(len(items))},
        {"item": rng.choices(items, k=5), "node": rng.choices(nodes, k=5), "rate": numbers(5)},
    )


@pytest.mark.parametrize("seed", seeds(40, quick=10))
def test_an_instance_round_trips_and_no_cell_is_a_formula(seed, tmp_path, assert_same):
    net = random_instance(random.Random(seed))
    co.write(net, tmp_path)
    again = co.read(tmp_path)
    assert_same(again, net)
    for path in tmp_path.iterdir():
        with path.open(newline="", encoding="utf-8") as file:
            assert not any(cell.startswith(tuple("=+-@")) for row in csv.reader(file) for cell in row)


def mangled(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        if rng.random() < 0.15:
            del data[at:]
        else:
            data[at : at + rng.choice([0, 1, 1, 4])] = rng.choice(JUNK)
    return bytes(data)


def map_file(name, path):
    graph = nx.path_graph(["a", "São", "7"])
    nx.set_edge_attributes(graph, 1.5, "weight")
    nx.set_edge_attributes(graph, "1 Gbps", "capacity")
    nx.set_node_attributes(graph, 10.5, "Longitude")
    nx.set_node_attributes(graph, 50.25, "Latitude")
    {
        "a.gml": nx.write_gml,
        "a.graphml": nx.write_graphml,
        "a.txt": nx.write_edgelist,
        "a.intra": nx.write_weighted_edgelist,
        "a.csv": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path),
        "a.xlsx": lambda graph, path: nx.to_pandas_edgelist(graph).to_excel(path),
        "a.json": lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph, edges="edges"))),
    }[name](graph, path)
    return path.read_bytes()


@pytest.mark.parametrize("name", ["a.gml", "a.graphml", "a.txt", "a.intra", "a.csv", "a.xlsx", "a.json"])
def test_a_mangled_map_is_a_valid_network_or_our_error(name, tmp_path, trials):
    rng, path = random.Random(name), tmp_path / name
    data = map_file(name, path)

    def check(content, cost):
        path.write_bytes(content)
        graph = co.read_topology(path, cost=cost)
        try:
            assert len(co.Instance.from_graph(graph, [], []).nodes) == len(graph)
        except co.InputError as error:
            pytest.fail(f"the map was read, but is no valid network: {error}")

    check(data, "auto")  # or every trial might be refused for a fault that the file had before
    for _ in range(trials):
        with suppress(co.InputError):
            check(mangled(data, rng), rng.choice(["auto", "distance"]))


@pytest.mark.parametrize("kind", ["nodes", "links", "items", "requests"])
def test_a_mangled_table_is_an_instance_or_our_error(kind, clean, folder, trials):
    rng, path = random.Random(kind), folder("written")
    co.write(co.read(path), path, overwrite=True)
    data = (path / f"{kind}.csv").read_bytes()

    def check(content):
        net = co.read(folder(**{kind: content}))
        assert (net.request_rate >= 0).all() and (net.link_cost >= 0).all()

    check(data)  # or every trial might be refused for a fault that the file had before
    for _ in range(trials):
        with suppress(co.InputError):
            check(mangled(data, rng))


def test_a_mangled_gzip_table_is_the_right_instance_or_our_error(clean, folder, assert_clean, trials):
    rng, data = random.Random(0), gzip.compress(clean["requests"].encode(), mtime=0)
    for _ in range(trials):
        with suppress(co.InputError):
            assert_clean(co.read(folder(requests=mangled(data, rng))))


@pytest.mark.parametrize(
    "text",
    [
        "time,node,item,size\n" + "2026-03-02T20:00:00Z,a,x,1 kB\n1772481610.5,b,é,20\n" * 2,
        '192.0.2.1 - - [10/Oct/2025:13:55:30 -0700] "GET /a HTTP/1.0" 200 2326\n' * 4,
        "1\n2\n2\n3\n",
    ],
    ids=["table", "web", "ids"],
)
def test_a_mangled_log_is_a_demand_or_our_error(text, save, trials):
    rng = random.Random(text)
    for _ in range(trials):
        with suppress(co.InputError):
            demand = co.read_log(save("a.log", mangled(text.encode(), rng)))
            assert isinstance(demand, pd.DataFrame) and (demand["rate"] > 0).all()
            co.assemble(None, demand)


@pytest.fixture
def trials():
    return 50
