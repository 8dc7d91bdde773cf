import math
import random

import networkx as nx
import pandas as pd
import pytest
from limits import SPENT
from oracle import Tiny, held, line
from sampling import crossed, seeds

import cacheopt as co

METHODS = ["greedy", "random", "lp-pipage", "continuous-greedy", "l-method", "exact"]


def random_marginals(tiny, seed):
    rng = random.Random(seed)
    pairs = [(v, i) for v in tiny.nodes for i in tiny.items if v not in tiny.servers[i]]
    return {(v, i): rng.random() * min(1, tiny.cache[v] / len(tiny.items)) for v, i in pairs if tiny.cache[v]}


def table(y):
    return pd.DataFrame([(v, i, p) for (v, i), p in y.items()], columns=["node", "item", "probability"])


@pytest.mark.parametrize("seed", seeds(12, quick=4))
def test_heuristic_then_optimum_then_bound(seed):
    tiny = Tiny(seed, requests=9, sized=seed % 3 == 0)
    best, problem = max(map(tiny.gain, tiny.placements())), co.CachingGain(tiny.instance())
    for method in METHODS:
        result = co.solve(problem, method, seed=seed)
        assert result.objective == pytest.approx(tiny.gain(held(result)))
        assert all(room <= tiny.cache[v] for v, room in tiny.stored(held(result)).items())
        assert result.objective - 1e-9 <= best <= result.bound + 1e-9
        assert result.objective >= (result.guarantee or 0) * best * (1 - 1e-4)
        assert result.status != "optimal" or result.objective >= best * (1 - 1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_the_relaxation_sandwiches_the_gain(seed):
    tiny = Tiny(seed, requests=9)
    problem = co.CachingGain(tiny.instance(), placement="fractional")
    y = random_marginals(tiny, seed)
    gain = co.certify(problem, table(y)).objective
    assert (1 - 1 / math.e) * tiny.concave_gain(y) <= gain <= tiny.concave_gain(y) + 1e-12
    point = co.solve(problem, "l-method")
    assert point.bound == pytest.approx(tiny.concave_gain(held(point)), rel=1e-6)
    assert point.objective >= (1 - 1 / math.e) * point.bound


def test_a_relaxation_above_the_optimum():
    """Each of two items is requested through each two of three caches: halves cover all, whole copies do not."""
    ring = [("a", "b"), ("b", "c"), ("c", "a")]
    net = co.Instance.from_tables(
        {"node": [*"abcs"], "cache": [1, 1, 1, 0]},
        [{"source": u, "target": v, "cost": 0} for u, v in ring]
        + [{"source": "s", "target": v, "cost": 1} for v in "abc"],
        {"item": ["x", "y"], "server": ["s", "s"]},
        [{"item": i, "node": u, "rate": 1, "path": f"{u}>{v}>s"} for i in "xy" for u, v in ring],
    )
    rounded, exact = (co.solve(co.CachingGain(net), method) for method in ("lp-pipage", "exact"))
    assert (rounded.status, rounded.objective, rounded.bound) == ("feasible", 5, pytest.approx(6))
    assert (exact.status, exact.objective, exact.bound) == ("optimal", 5, pytest.approx(5, rel=1e-4))


def test_a_cache_price_is_the_worth_of_the_next_slot():
    requests = [("x", "a", 5), ("y", "a", 3), ("z", "a", 2)]
    for cache, price in ((0, 50), (1, 30), (2, 20), (3, 0)):
        net = line({"a": cache, "s": 0}, dict.fromkeys("xyz", "s"), requests, cost=10)
        caches = co.solve(co.CachingGain(net)).caches.set_index("node")
        assert caches["price"].tolist() == pytest.approx([price, 0], abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("cache", "requests", "gain"),
    [(1, [], 0), (0, [("x", "a", 2)], 0), (99, [("x", "a", 2), ("y", "b", 1)], 5), (1, [("x", "s", 2)], 0)],
    ids=["no requests", "no caches", "a cache larger than the catalogue", "a request at its server"],
)
def test_degenerate_instances(method, cache, requests, gain):
    net = line({"a": cache, "b": cache, "s": cache}, dict.fromkeys("xy", "s"), requests)
    result = co.solve(co.CachingGain(net), method)
    assert (result.status, result.objective, result.bound, result.gap) == ("optimal", gain, gain, 0)


IDLE_DEMANDS = [[], [("x", "s", 2)], [("x", "a", 0)]]


@pytest.mark.parametrize(("preset", "requests"), crossed([co.Fair, co.Kelly, co.RateControl, co.Elastic], IDLE_DEMANDS))
def test_every_problem_takes_demand_that_crosses_no_link(preset, requests):
    net = line({"a": 1, "s": 0}, {"x": "s"}, requests, capacity=3, price=1)
    table = co.compare(preset(net))
    assert table["objective"].notna().all() and table["gap"].iloc[-1] == pytest.approx(0, abs=1e-9)


def test_an_instance_from_networkx():
    graph = nx.path_graph(["a", "b", "s"])
    nx.set_node_attributes(graph, {"a": 0, "b": 1}, "cache")
    nx.set_edge_attributes(graph, 4, "cost")
    items, requests = pd.DataFrame({"item": ["x"], "server": ["s"]}), [{"item": "x", "node": "a", "rate": 3}]
    result = co.solve(co.CachingGain(co.Instance.from_graph(graph, items, requests)))
    assert (result.objective, held(result)) == (12, {("b", "x"): 1})


def test_compare_measures_every_method_against_the_best_bound():
    tiny = Tiny(3, requests=9)
    rows = co.compare(co.CachingGain(tiny.instance())).set_index("method")
    best = max(map(tiny.gain, tiny.placements()))
    assert rows["ratio"].tolist() == pytest.approx((rows["objective"] / best).tolist(), rel=1e-4)
    promised = {"greedy": 0.5, "lp-pipage": 1 - 1 / math.e, "continuous-greedy": 1 - 1 / math.e, "exact": 1}
    assert rows["guarantee"].dropna().to_dict() == pytest.approx(promised)


def test_certify_measures_a_placement_or_names_the_limit_it_breaks():
    net = line({"a": 1, "s": 0}, dict.fromkeys("xy", "s"), [("x", "a", 4), ("y", "a", 3)])
    result = co.certify(co.CachingGain(net), [("a", "y")])
    assert (result.status, result.objective, result.bound, result.gap) == (
        "feasible",
        3,
        pytest.approx(4),
        pytest.approx(0.25),
    )
    assert co.certify(co.CachingGain(net), [("a", "x")]).status == "optimal"
    broken = co.certify(co.CachingGain(net), [("a", "x"), ("a", "y")])
    assert (broken.status, broken.reason) == ("infeasible", "cache 'a' holds at most 1, but the solution is 1 over")
    assert "to be integer" in co.certify(co.CachingGain(net), table({("a", "x"): 0.5})).reason


def test_the_result_lists_the_steps_that_ran():
    problem = co.CachingGain(Tiny(3, requests=9).instance())
    assert co.solve(problem, **SPENT).steps == ("pinned copies alone",)
    assert co.solve(problem, "decomposition").steps == ("pinned copies alone", "greedy", "decomposition by requests")
    assert co.solve(problem, "random").steps == ("convex relaxation",)
