import networkx as nx
import numpy as np
import pandas as pd
import pytest

from cacheopt import Instance
from cacheopt.instance import routes


def random_tables(seed, costs):
    """Asymmetric costs, and one to three servers an item."""
    rng = np.random.default_rng(seed)
    links = nx.to_pandas_edgelist(nx.connected_watts_strogatz_graph(80, 4, 0.3, seed=seed).to_directed())
    return {
        "nodes": pd.DataFrame({"node": range(80)}),
        "links": links.assign(cost=rng.choice(costs, len(links))),
        "items": pd.DataFrame({"item": [0, 1, 1, 2, 2, 2], "server": rng.permutation(80)[:6]}),
        "requests": pd.DataFrame({"item": np.repeat([0, 1, 2], 80), "node": [*range(80)] * 3, "rate": 1}),
    }


def paths(net):
    return net.tables()["requests"].set_index(["item", "node"])["path"].to_dict()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("costs", [np.linspace(1, 100, 997), [0, 1, 2]])
def test_computed_paths_are_as_cheap_as_networkx_finds(seed, costs):
    tables = random_tables(seed, costs)
    net = Instance.from_tables(**tables)
    graph = nx.from_pandas_edgelist(tables["links"], edge_attr="cost", create_using=nx.DiGraph)
    expected = []
    for _, servers in tables["items"].groupby("item")["server"]:
        distance = nx.multi_source_dijkstra_path_length(graph, set(servers), weight="cost")
        expected += [distance[node] for node in range(80)]
    assert net.paths.per_request(net.link_cost[net.paths.link]) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("scale", [1, 0.1, 1e-11, 3e13])
def test_ties_depend_on_neither_row_order_nor_the_unit_of_cost(seed, scale):
    tables = random_tables(seed, [1, 2, 3])
    shuffled = {kind: frame.sample(frac=1, random_state=seed) for kind, frame in tables.items()}
    shuffled["links"]["cost"] = shuffled["links"]["cost"] * scale
    assert paths(Instance.from_tables(**shuffled)) == paths(Instance.from_tables(**tables))


def test_given_and_computed_paths_mix(monkeypatch):
    monkeypatch.setattr(routes, "PATHS_AT_ONCE", 7)
    net = Instance.from_tables(**random_tables(0, [0, 1, 2]))
    tables = net.tables()
    tables["requests"].loc[::3, "path"] = ""
    assert paths(Instance.from_tables(**tables)) == paths(net)
