import math
from itertools import product

import numpy as np
import pyomo.core as pyo
import pytest
from limits import BRIEF
from oracle import Tiny, held, line
from sampling import long_case, seeds
from scipy.optimize import LinearConstraint, minimize

import cacheopt as co
from cacheopt.instance import Placement, Solution
from cacheopt.models.assessment import assess

HEURISTICS = ["lbsb", "greedy1", "greedy2", "ipopt", "auto"]


def congested(seed, **changes):
    return Tiny(seed, **{"nodes": 4, "items": 2, "requests": 4, "headroom": (0.15, 0.7)} | changes)


def best_utility(tiny, y):
    """With the placement fixed, the rates are a concave program."""
    unit = np.eye(len(tiny.requests))
    usage = [[tiny.loads(y, rates)[link] for rates in unit] for link in tiny.links]
    found = minimize(
        lambda rates: (-np.log(rates + 0.1).sum(), -1 / (rates + 0.1)),
        np.zeros(len(unit)),
        jac=True,
        bounds=[(0, rate) for _, _, rate in tiny.requests],
        constraints=LinearConstraint(usage, ub=list(tiny.capacity.values())),
        method="SLSQP",
        tol=1e-11,
    )
    return -found.fun


def assert_feasible(tiny, result):
    rates, y = result.rates["rate"].tolist(), held(result)
    assert all(0 <= rate <= request[2] for rate, request in zip(rates, tiny.requests, strict=True))
    assert all(load <= tiny.capacity[link] * (1 + 1e-12) for link, load in tiny.loads(y, rates).items())
    assert all(room <= tiny.cache[v] * (1 + 1e-12) for v, room in tiny.stored(y).items())
    assert result.objective == pytest.approx(sum(math.log(rate + 0.1) for rate in rates))


@pytest.mark.parametrize("seed", seeds(6, quick=2))
def test_integer_placement_equals_brute_force(seed):
    tiny = congested(seed, sized=seed % 2)
    result = co.solve(co.RateControl(tiny.instance(), placement="integer"), "exact", gap=1e-5)
    best = max(best_utility(tiny, y) for y in tiny.placements())
    assert_feasible(tiny, result)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-5, abs=1e-6))
    assert result.bound >= best - 1e-7


@pytest.mark.parametrize("seed", seeds(4, quick=1))
def test_every_bound_covers_a_grid_of_fractional_placements(seed):
    tiny = congested(seed, requests=5)
    tiny.cache = dict.fromkeys(tiny.nodes, 0) | {path[0]: 1 for _, path, _ in tiny.requests[:2]}
    caches = [v for v in tiny.nodes if tiny.cache[v]]
    grid = (
        {(v, i): p for v, share in zip(caches, shares, strict=True) for i, p in (("i0", share), ("i1", 1 - share))}
        for shares in product(np.linspace(0, 1, 7), repeat=len(caches))
    )
    best, problem = max(best_utility(tiny, y) for y in grid), co.RateControl(tiny.instance())
    for method in [*HEURISTICS, "exact"]:
        result = co.solve(problem, method)
        assert_feasible(tiny, result)
        assert result.bound >= best - 1e-7
    assert result.status == "optimal" and result.objective >= best - 2e-4 * abs(best) - 1e-7


@pytest.mark.parametrize("seed", [long_case(0), 1, long_case(2), long_case(3)])
def test_theorem_2_places_the_convex_relaxation_between_two_optima(seed):
    tiny = congested(seed, requests=6, headroom=(0.45, 0.8))
    tiny.cache = {v: 0.4 * room for v, room in tiny.cache.items()}
    convex = co.solve(co.RateControl(tiny.instance()), "convex-relaxation")
    assert_feasible(tiny, convex)
    optimum = co.solve(co.RateControl(tiny.instance()), "exact")
    uncached = tiny.loads({})
    tiny.capacity = {e: c - max(uncached[e] - c, 0) / (math.e - 1) for e, c in tiny.capacity.items()}
    reduced = co.solve(co.RateControl(tiny.instance()), "exact")
    assert reduced.objective - 1e-5 <= convex.objective <= optimum.bound + 1e-7
    assert reduced.objective < optimum.objective


def one_link(capacity, cache=0, **options):
    net = line({"a": cache, "s": 0}, dict.fromkeys("xy", "s"), [("x", "a", 3), ("y", "a", 3)], capacity=capacity)
    return co.RateControl(net, **options)


def test_the_convex_relaxation_says_why_it_is_infeasible():
    result = co.solve(one_link(2), "convex-relaxation")
    assert result.status == "unknown" and "1/e of its uncached load, and 's' → 'a' has 2 of 6" in result.reason
    assert result.bound >= 2 * math.log(1.1) - 1e-9


@pytest.mark.parametrize("method", ["lbsb", "ipopt"])
def test_a_links_price_is_the_marginal_utility(method):
    result = co.solve(one_link(2), method)
    assert result.rates["rate"].tolist() == pytest.approx([1, 1], abs=1e-2)
    assert result.links["price"].max() == pytest.approx(1 / 1.1, rel=1e-2)
    assert result.details["lemma4_bound"] == pytest.approx(2 * math.log(1.1) + 4 / 1.1, rel=1e-2)


@pytest.mark.parametrize(
    ("options", "utility"),
    [({"alpha": 2}, -2 / 1.1), ({"alpha": 0}, 2.2), ({"utility": lambda rate: 1 - pyo.exp(-rate)}, 2 - 2 / math.e)],
)
def test_other_utilities(options, utility):
    result = co.solve(one_link(2, **options))
    assert (result.status, result.objective) == ("optimal", pytest.approx(utility, rel=1e-4))


def test_a_utility_that_is_not_concave_keeps_a_valid_bound():
    problem = one_link(2, utility=lambda rate: rate**2)
    result = co.solve(problem, **BRIEF)
    assert result.objective - 1e-6 <= 4 <= result.bound + 1e-6
    with pytest.raises(co.UnsupportedError, match="not proven concave"):
        co.solve(problem, "lbsb")


def test_exact_says_how_to_get_scip(monkeypatch):
    monkeypatch.setattr("cacheopt.backends.scip.scip_installed", lambda: False)
    with pytest.raises(co.UnsupportedError, match="pip install pyscipopt"):
        co.solve(one_link(2, 1), "exact")


def test_certify_admits_the_best_rates_for_a_bare_placement():
    result = co.certify(one_link(2, 1), [("a", "x")])
    assert result.rates["rate"].tolist() == pytest.approx([3, 2])


def test_lemma_2_the_load_saved_is_monotone_and_dr_submodular():
    """In the placement and the rejected rates."""
    rng = np.random.default_rng(0)
    problem = co.RateControl(Tiny(1, requests=8).instance())
    net = problem.instance

    def loads(point):
        y, rejected = np.split(point, [len(net.pairs)])
        return assess(problem, Solution(Placement.from_pairs(net, y), net.request_rate * (1 - rejected))).traffic.load

    size = len(net.pairs) + len(net.request_rate)
    for step in 0.2 * np.eye(size):
        low = rng.uniform(0, 0.4, size)
        high = low + rng.uniform(0, 0.4, size)
        saved_low, saved_high = loads(low) - loads(low + step), loads(high) - loads(high + step)
        assert (saved_low >= saved_high - 1e-12).all() and (saved_high >= -1e-12).all() and saved_high.any()


@pytest.mark.long
def test_a_relaxed_point_within_the_gap_is_still_polished():
    net = co.scenario("rate/erdos-renyi", kappa=0.95)  # all 450 requests can be admitted
    assert co.solve(co.RateControl(net), gap=1e-3).objective == pytest.approx(450 * math.log(1.1), rel=1e-7)


@pytest.mark.parametrize("seed", seeds(3, quick=1))
def test_the_convex_relaxation_reports_the_share_of_capacity_in_theorem_2(seed):
    net = co.scenario("rate/abilene", seed, kappa=0.6)
    result = co.solve(co.RateControl(net), "convex-relaxation", gap=0.1)
    share = result.details["theorem2_capacity_share"]
    assert share == pytest.approx(1 - 0.4 / 0.6 / (math.e - 1))
    assert (
        result.objective
        >= co.solve(co.RateControl(net.changed(capacity_factor=share)), "lbsb", gap=0.1).objective - 1e-5
    )
