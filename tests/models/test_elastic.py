from collections import defaultdict
from itertools import pairwise, product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from oracle import Tiny, held, line, subsets
from sampling import long_case, seeds

import cacheopt as co
from cacheopt.relaxations.lagrangian import flows
from cacheopt.search import auto


def routed_loads(tiny, result):
    """Follow routing.csv hop by hop; a loop would never end."""
    shares, y, load = defaultdict(dict), held(result), defaultdict(float)
    for row in result.routing.itertuples():
        shares[row.node, row.item][row.next] = row.share

    def send(node, item, traffic, seen):
        assert node not in seen
        if node not in tiny.servers[item]:
            assert y.get((node, item), 0) + sum(shares[node, item].values()) == pytest.approx(1)
            for following, share in shares[node, item].items():
                load[following, node] += traffic * share
                send(following, item, traffic * share, seen | {node})

    for item, path, rate in tiny.requests:
        send(path[0], item, rate * tiny.size[item], set())
    return load


def best_with_linear_links(tiny):
    """Without congestion, each request goes to its nearest copy, and items do not interact."""
    graph = nx.DiGraph([(near, far, {"weight": cost}) for (far, near), cost in tiny.cost.items()])
    distance = dict(nx.all_pairs_dijkstra_path_length(graph))
    return sum(
        tiny.size[item]
        * min(
            sum(tiny.price[v] for v in copies)
            + sum(
                rate * min(distance[path[0]][v] for v in (*copies, *tiny.servers[item]))
                for i, path, rate in tiny.requests
                if i == item
            )
            for copies in subsets(tiny.nodes)
        )
        for item in tiny.items
    )


@pytest.mark.parametrize("seed", seeds(5, quick=1))
def test_fixed_routing_methods_against_brute_force(seed):
    tiny = Tiny(seed, nodes=4, items=2, requests=5, sized=seed % 2)
    best = min(map(tiny.elastic, tiny.placements(limited=False)))
    for placement, method in product(("integer", "fractional"), ("gcfw", "gradient-projection", "cost-greedy", "auto")):
        result = co.solve(co.Elastic(tiny.instance(), placement=placement), method)
        assert result.objective == pytest.approx(tiny.elastic(held(result)))
        assert result.details["link_cost"] + result.details["rent"] == pytest.approx(result.objective)
        assert result.caches.set_index("node")["stored"].to_dict() == pytest.approx(
            {v: tiny.stored(held(result))[v] for v in tiny.nodes}
        )
        assert result.bound <= best + 1e-9
        assert placement == "fractional" or result.objective >= best - 1e-9
        assert method != "auto" or result.objective <= best * (1 + 1e-4)


@pytest.mark.parametrize("seed", seeds(5, quick=2))
@pytest.mark.parametrize("large", [False, True], ids=["flow model", "pricing"])
def test_free_routing_against_brute_force(seed, large, monkeypatch):
    monkeypatch.setattr(auto, "SMALL_FLOWS", 0 if large else auto.SMALL_FLOWS)
    monkeypatch.setattr(flows, "PARAMS", flows.FlowDualParams(steps=300))
    tiny = Tiny(seed, requests=8, sized=seed % 2)
    tiny.price = {v: price / 2 for v, price in tiny.price.items()}
    best = best_with_linear_links(tiny)
    result = co.solve(co.Elastic(tiny.instance(), cost="linear", routing="free", placement="integer"))
    linear = sum(tiny.cost[link] * flow for link, flow in routed_loads(tiny, result).items())
    assert result.objective == pytest.approx(linear + tiny.elastic(held(result), {}))
    assert result.objective == pytest.approx(best, rel=3e-3 if large else 1e-4)
    assert 0.9 * best <= result.bound <= best + 1e-9


@pytest.mark.parametrize("seed", seeds(3, quick=1))
def test_free_routing_with_congestion(seed, monkeypatch):
    monkeypatch.setattr(flows, "PARAMS", flows.FlowDualParams(steps=300))
    tiny = Tiny(seed, nodes=4, items=2, requests=3)
    tiny.price = {v: 6 * price for v, price in tiny.price.items()}
    problem = co.Elastic(tiny.instance(), routing="free")
    results = [co.solve(problem, "auto"), co.solve(problem, "ipopt"), co.solve(problem, "gcfw")]
    results += [co.solve(problem, "gradient-projection", blocking=kind, periods=300) for kind in ("static", "dynamic")]
    for result in results:
        assert result.objective == pytest.approx(tiny.elastic(held(result), routed_loads(tiny, result)))
        assert result.objective >= results[0].objective * (1 - 1e-3)
    best = min(results[0].objective, *map(tiny.elastic, tiny.placements(limited=False)))
    assert max(result.bound for result in results) <= best + 1e-9


@pytest.mark.parametrize("method", ["auto", long_case("exact"), "ipopt", "gradient-projection"])
def test_two_equal_ways_share_the_load(method):
    net = co.Instance.from_tables(
        {"node": [*"abcs"], "cache_price": [99] * 4},
        [{"source": u, "target": v} for u, v in pairwise("absca")],
        [{"item": "x", "server": "s"}],
        [{"item": "x", "node": "a", "rate": 2}],
    )
    result = co.solve(co.Elastic(net, routing="free"), method)
    assert (result.objective, result.bound) == pytest.approx((12, 12), rel=2e-4)


def test_the_network_of_appendix_i_costs_three_and_a_half_without_loops():
    net = co.Instance.from_tables(
        {"node": [*"ijs"], "cache": [0, 0.5, 0]},
        {"source": [*"jss"], "target": [*"iij"], "cost": [1, 10, 5]},
        [{"item": "k", "server": "s"}],
        [{"item": "k", "node": "i", "rate": 1}],
    )
    problem = co.Problem(net, co.Congestion("linear"), [co.CacheCapacity()], placement="fractional", routing="free")
    result = co.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(3.5, rel=1e-4))
    assert any("loop-free" in note for note in result.notes)
    looping = pd.DataFrame({"item": "k", "node": ["i", "j"], "next": ["j", "i"], "share": [1, 0.5]})
    assert "has a loop" in co.certify(problem, [{"node": "j", "item": "k", "probability": 0.5}], routing=looping).reason


@pytest.mark.parametrize(("cost", "rent"), [("cubic", "linear"), ("mm1", "linear"), ("linear", "quadratic")])
def test_one_cache_against_a_scan(cost, rent):
    links = {"cubic": lambda u: u + u**2 + u**3, "mm1": lambda u: u / (1 - u), "linear": lambda u: u}[cost]
    y = np.linspace(0, 1, 100_001)
    optimum = (links(0.9 * (1 - y)) + 2 * y ** (2 if rent == "quadratic" else 1)).min()
    problem = co.Elastic(line({"a": 0, "s": 0}, {"x": "s"}, [("x", "a", 0.9)], price=2), cost=cost, rent=rent)
    for method in ("auto", "gradient-projection"):
        result = co.solve(problem, method)
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
    assert result.details["condition11_residual"] < 1e-6


@pytest.mark.long
def test_gradient_projection_strands_no_request_when_a_whole_copy_is_given_up():
    problem = co.Elastic(co.scenario("elastic/grid-100"), routing="free")
    result = co.solve(problem, "gradient-projection", periods=100, gap=0.9)
    assert result.objective < result.baseline / 5


@pytest.mark.parametrize("seed", seeds(5, quick=1))
def test_gcfw_keeps_its_guarantee(seed):
    """Theorem 1: A(y) − B(y) ≥ (1 − ε)/2 · A(y*) − B(y*), less a term that vanishes with the step."""
    tiny = Tiny(seed, nodes=4, items=2, requests=5)
    empty, ours = tiny.elastic({}), co.solve(co.Elastic(tiny.instance()), "gcfw", steps=1000).objective
    for y in tiny.placements(limited=False):
        rent = tiny.elastic(y, {})
        assert empty - ours >= 0.45 * (empty - tiny.elastic(y) + rent) - rent - 1e-9


def test_rent_needs_prices():
    with pytest.raises(co.InputError, match="needs a 'cache_price' column"):
        co.Elastic(co.scenario("kelly/path"))


@pytest.mark.parametrize("seed", range(4))
def test_theorem_1_holds_for_gcfw_even_without_its_last_term(seed):
    tiny = Tiny(seed)
    result, best = co.solve(co.Elastic(tiny.instance()), "gcfw"), min(tiny.placements(limited=False), key=tiny.elastic)
    rent = sum(tiny.price[v] * room for v, room in tiny.stored(best).items())
    saved = tiny.elastic({}) - tiny.elastic(best) + rent
    assert result.details["theorem1_share"] == pytest.approx((1 - 100 ** (-1 / 3)) / 2)
    assert result.baseline - result.objective >= result.details["theorem1_share"] * saved - rent
