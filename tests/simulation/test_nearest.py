"""Policies under nearest routing, and replays of results with substitutes or coded copies."""

from collections import OrderedDict

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from edge_network import cells
from limits import AMPLE
from own_lru import OwnLru

import cacheopt as co


def plain_lru(net, log, reach):
    """(hits, cost) by the manual's words."""
    tables = net.tables(paths=False)
    graph = nx.DiGraph(
        [(far, near, {"weight": cost}) for (far, near), cost in zip(net.links, net.link_cost, strict=True)]
    )
    room, size = dict(zip(net.nodes, net.cache, strict=True)), dict(zip(net.items, net.item_size, strict=True))
    server, held = dict(tables["items"][["item", "server"]].to_numpy()), {v: OrderedDict() for v in net.nodes}
    hits = total = 0
    for item, node in log[["item", "node"]].to_numpy():
        cost, way = nx.single_source_dijkstra(graph.reverse(copy=False), node)
        asked = [v for v in sorted(cost, key=cost.get) if room[v] and cost[v] < cost[server[item]]]
        asked = [v for v in asked if len(way[v]) - 1 <= reach]
        source = next((v for v in asked if item in held[v]), server[item])
        storing = [v for v in way[source][:-1] if v in asked]
        if source in asked:
            held[source].move_to_end(item)
        for v in storing or (asked[:1] if source == server[item] else []):
            held[v][item] = size[item]
            while sum(held[v].values()) > room[v]:
                held[v].popitem(last=False)
        hits, total = hits + (source in asked), total + cost[source]
    return hits, total


def mesh():
    rng, graph = np.random.default_rng(1), nx.random_regular_graph(3, 10, seed=1)
    nx.set_edge_attributes(graph, {edge: rng.uniform(1, 9) for edge in graph.edges}, "cost")
    nx.set_node_attributes(graph, {v: [2, 0, 3][v % 3] for v in graph}, "cache")
    items = pd.DataFrame({"item": range(8), "server": rng.integers(0, 10, 8)})
    asked = pd.DataFrame([(item, node, 1) for item in range(8) for node in range(6)], columns=["item", "node", "rate"])
    return co.Instance.from_graph(graph, items, asked)


@pytest.mark.parametrize("policy", ["lru", OwnLru])
@pytest.mark.parametrize(("net", "reach"), [(cells(8, 60), None), (mesh(), None), (mesh(), 1)])
def test_lru_under_nearest_routing_is_the_plain_one(net, reach, policy, tmp_path):
    log = net.tables()["requests"].sample(400, replace=True, random_state=0)[["item", "node"]].assign(time=range(400))
    log.to_csv(tmp_path / "log.csv", index=False)
    measured = co.simulate(co.CachingGain(net, routing="nearest", reach=reach), policy, log=tmp_path / "log.csv")
    hits, cost = plain_lru(net, log, reach or 99)
    assert measured.hits == hits > 0
    assert measured.cost * measured.duration == pytest.approx(cost)


def test_policies_stand_in_the_table_of_a_problem_with_nearest_routing():
    problem = co.CachingGain(cells(8, 60), routing="nearest")
    table = co.compare(problem, ["lru", "perfect-lfu", "exact"], **AMPLE).set_index("method")["objective"]
    assert 0 < table["lru"] < table["perfect-lfu"] < table["exact"]
    with pytest.raises(co.UnsupportedError, match="does not run under nearest routing"):
        co.compare(problem, ["prob-cache"])
    assert "keeps to the instance's paths" in co.simulate(problem, "prob-cache", duration=5).notes[0]


@pytest.mark.parametrize(
    "choices", [{"substitutes": [(f"i{k}", "i0", 3) for k in range(1, 20)]}, {"placement": "coded"}]
)
@pytest.mark.parametrize("with_problem", [True, False])
def test_a_replay_has_the_gain_and_the_hits_of_its_result(choices, with_problem):
    net = cells(8, 60)
    problem = co.CachingGain(net, routing="nearest", constraints=[co.MaxUse("cpu", "cpu_limit")], **choices)
    result = co.solve(problem, gap=0.1, **AMPLE)
    measured = co.simulate(problem if with_problem else net, result, duration=3000)
    assert measured.summary.loc["expected_gain", "mean"] == pytest.approx(result.objective)
    assert measured.gain == pytest.approx(result.objective, rel=0.015)
    assert measured.hit_ratio == pytest.approx(result.after["hit_ratio"], abs=0.01)
