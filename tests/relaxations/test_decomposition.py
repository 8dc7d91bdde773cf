"""The decomposition's bound never cuts off the optimum."""

import itertools
import math

import pytest
from oracle import Tiny, held, line
from sampling import crossed, long_case

import cacheopt as co
from cacheopt.clock import Clock
from cacheopt.program import structure
from cacheopt.relaxations.lagrangian.item_dual import ItemDual
from cacheopt.search import auto

PROBLEMS = {
    "gain": (co.CachingGain, Tiny.gain),
    "fair": (lambda net: co.Fair(net, alpha=2, epsilon=0.1), lambda t, y: t.fair(y, 2, 0.1, "request")),
    "kelly": (co.Kelly, lambda t, y: t.queues(y, lambda rho, _: rho / (1 - rho))),
    "elastic": (lambda net: co.Elastic(net, placement="integer"), Tiny.elastic),
}


def optimum(name, tiny, allowed=lambda y: True):
    values = [PROBLEMS[name][1](tiny, y) for y in tiny.placements(limited=name != "elastic") if allowed(y)]
    return max(values) if name in ("gain", "fair") else min(values)


def assert_brackets(result, best):
    sign, slack = 1 if result.maximize else -1, 1e-9 * abs(best)
    assert result.bound is None or sign * (result.bound - best) >= -slack
    assert result.objective is None or sign * (best - result.objective) >= -slack


@pytest.fixture
def bounds(monkeypatch):
    """Every bound that prices give, before the search caps it at its best solution."""
    seen, bound = [], ItemDual.bound
    monkeypatch.setattr(ItemDual, "bound", lambda *arguments: seen.append(bound(*arguments)) or seen[-1])
    monkeypatch.setattr(structure, "MOST_FORKS", 1)
    return seen


@pytest.mark.parametrize("seeds", [range(2), long_case(range(2, 12))], ids=["first seeds", "other seeds"])
@pytest.mark.parametrize(("name", "sized"), crossed(PROBLEMS, [False, True]))
def test_against_brute_force_on_paths_that_form_no_tree(name, sized, seeds, bounds):
    build, score = PROBLEMS[name]
    priced_cases = 0
    for seed in seeds:
        tiny = Tiny(seed, sized=sized, nodes=4 if name == "elastic" else 5, requests=8)
        bounds.clear()
        result, best = co.solve(build(tiny.instance()), "decomposition", gap=0), optimum(name, tiny)
        assert_brackets(result, best)
        assert all(bound <= (-best if result.maximize else best) + 1e-9 * abs(best) for bound in bounds)
        assert score(tiny, held(result)) == pytest.approx(result.objective)
        assert name == "elastic" or all(room <= tiny.cache[v] for v, room in tiny.stored(held(result)).items())
        assert not result.notes
        priced_cases += bool(bounds)
    assert priced_cases >= len(seeds) / 2


@pytest.mark.parametrize("name", PROBLEMS)
def test_stopped_at_any_moment(name, monkeypatch):
    tiny = Tiny(5, sized=True, nodes=4 if name == "elastic" else 5, requests=8)
    best, problem = optimum(name, tiny), PROBLEMS[name][0](tiny.instance())
    for looks in (0, 1, 2, 3, 5, 8, 13, 21, 34, 55, 89, 144, 233):
        count = itertools.count()
        monkeypatch.setattr(Clock, "expired", property(lambda _, count=count, looks=looks: next(count) >= looks))
        result = co.solve(problem, "decomposition", gap=0)
        assert result.bound is not None
        assert_brackets(result, best)


@pytest.mark.parametrize("seed", range(6))
def test_pinned_and_forbidden_copies_are_priced(seed):
    tiny = Tiny(seed, requests=8)
    (item, path, _), (other, other_path, _) = tiny.requests[0], tiny.requests[-1]
    pin = next((v, i) for v in tiny.nodes[::-1] for i in tiny.items if tiny.cache[v] and v not in tiny.servers[i])
    barred = {(path[0], item), (other_path[0], other)} - {pin}
    problem = co.CachingGain(tiny.instance(), constraints=[co.Pinned([pin]), co.Forbidden(sorted(barred))])
    result = co.solve(problem, "decomposition")
    assert_brackets(result, optimum("gain", tiny, lambda y: pin in y and not barred & set(y)))
    assert pin in held(result) and not barred & set(held(result)) and not result.notes


@pytest.mark.parametrize("seed", range(4))
def test_a_fractional_bound_covers_fractional_solutions(seed):
    net = Tiny(seed, sized=True, requests=8).instance()
    for problem in (
        co.Elastic(net),
        co.CachingGain(net, placement="fractional"),
        co.Kelly(net, placement="fractional"),
    ):
        result, local = co.solve(problem, "decomposition"), co.solve(problem, "ipopt")
        assert (result.bound - local.objective) * (1 if result.maximize else -1) >= -1e-7 * abs(local.objective)


@pytest.mark.parametrize(
    ("scenario", "build"),
    [("gain/grid", co.CachingGain), ("fair/geant", co.Fair), long_case("kelly/hypercube", co.Kelly)],
)
def test_near_the_exact_optimum_at_the_papers_size(scenario, build):
    problem = build(co.scenario(scenario, seed=2))
    result, exact = co.solve(problem, "decomposition"), co.solve(problem, "exact")
    assert (result.bound - exact.objective) * (1 if result.maximize else -1) >= -1e-9 * abs(exact.objective)
    assert result.gap < 0.01


@pytest.mark.parametrize("units", [{"cost": 1e-11}, {"rate": 1e13}, {"size": 1e12}])
def test_units_do_not_matter(units):
    tiny = Tiny(1, sized=True, requests=8)
    result = co.solve(co.CachingGain(tiny.instance(**units)), "decomposition")
    assert_brackets(result, optimum("gain", tiny) * math.prod(units.values()))
    assert result.gap == pytest.approx(co.solve(co.CachingGain(tiny.instance()), "decomposition").gap, abs=0.01)


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda net: co.CachingGain(net, constraints=[lambda m: m.total_hits**2 <= 1]), "rule <lambda>"),
        (lambda net: co.Problem(net, co.LinkCost(lambda load: load**0.5), [co.CacheCapacity()]), "not proven convex"),
    ],
)
def test_what_cannot_be_priced_is_named_and_solved_in_full(build, named):
    problem = build(Tiny(0, requests=8).instance())
    result = co.solve(problem, "decomposition")
    assert any(named in note and "fell back" in note for note in result.notes)
    assert result.objective == pytest.approx(co.solve(problem, "exact").objective)


@pytest.mark.parametrize(("hops", "used"), [(0, True), (10**6, False)])
def test_auto_picks_it_by_size(monkeypatch, bounds, hops, used):
    monkeypatch.setattr(auto, "LARGE_HOPS", hops)
    assert co.solve(co.CachingGain(co.scenario("gain/geant"))).status == "optimal"
    assert bool(bounds) == used


@pytest.mark.parametrize(
    ("caches", "requests", "gain"),
    [(1, [], 0), (0, [("x", "a", 1)], 0), (9, [("x", "a", 2), ("y", "a", 1)], 3), (1, [("x", "b", 1)], 0)],
)
def test_degenerate_instances(caches, requests, gain):
    result = co.solve(co.CachingGain(line({"a": caches, "b": 0}, {"x": "b", "y": "b"}, requests)), "decomposition")
    assert (result.status, result.objective) == ("optimal", gain)


def test_a_network_that_no_placement_stabilises():
    net = line({"a": 1, "b": 0}, {"x": "b", "y": "b"}, [("x", "a", 2), ("y", "a", 2)], capacity=1)
    assert co.solve(co.Kelly(net), "decomposition").status == "infeasible"
