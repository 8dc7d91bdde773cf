import math

import pytest
from oracle import Tiny, held, line

import cacheopt as co
from cacheopt.relaxations import outer_approximation


def queue_size(rho, _=None):
    return rho / (1 - rho)


def test_on_the_papers_path_greedy_gains_half_and_exact_all():
    problem = co.Kelly(co.scenario("kelly/path"))
    greedy, exact = co.solve(problem, "greedy"), co.solve(problem, "exact")
    empty = 2 * queue_size(0.5) + queue_size(0.5 / 200)
    assert (exact.status, exact.objective) == ("optimal", pytest.approx(queue_size(0.5 / 200)))
    assert (empty - greedy.objective) / (empty - exact.objective) == pytest.approx(0.5, abs=0.005)
    assert co.solve(problem, "continuous-greedy", rounding="pipage").ratio >= 1 - 1 / math.e


@pytest.mark.parametrize("rounding", ["swap", "pipage"])
@pytest.mark.parametrize(("estimator", "order"), [("sampling", 1), ("taylor", 1), ("taylor", 2), ("power-series", 3)])
def test_continuous_greedy_from_a_start(estimator, order, rounding):
    tiny = Tiny(6, requests=9)
    item, path, _ = next(request for request in tiny.requests if tiny.cache[request[1][0]])
    options = {"estimator": estimator, "order": order, "rounding": rounding, "steps": 20, "start": [(path[0], item)]}
    result = co.solve(co.Kelly(tiny.instance()), "continuous-greedy", **options)
    assert (path[0], item) in held(result)
    assert all(room <= tiny.cache[v] for v, room in tiny.stored(held(result)).items())
    assert result.objective == pytest.approx(tiny.queues(held(result), queue_size))
    best = min(tiny.queues(y, queue_size) for y in tiny.placements())
    assert result.bound - 1e-9 <= best <= result.objective + 1e-9 < tiny.queues({(path[0], item): 1}, queue_size)


def overloaded(cache):
    requests = [("x", "a", 3), ("y", "a", 2), ("z", "a", 1)]
    return co.Kelly(line({"a": cache, "s": 0}, dict.fromkeys("xyz", "s"), requests, capacity=2))


def test_a_placement_that_stabilises():
    result = co.solve(overloaded(2))
    assert (result.status, result.objective) == ("optimal", pytest.approx(1))
    assert result.details["largest_demand_multiple"] == pytest.approx(2)


def test_proof_that_no_placement_stabilises():
    result = co.solve(overloaded(1))
    assert result.status == "infeasible"
    assert "cache 'a' holds at most 1" in result.reason and "link 's' → 'a' is stable" in result.reason
    assert result.details["largest_demand_multiple"] == pytest.approx(2 / 3)


def test_a_utilisation_of_exactly_one_is_unstable():
    net = line({"a": 1, "s": 0}, dict.fromkeys("xy", "s"), [("x", "a", 2), ("y", "a", 2)], capacity=2)
    assert co.solve(co.Kelly(net, cost="load")).status == "infeasible"


def test_heuristics_need_a_stable_start():
    with pytest.raises(co.UnsupportedError, match="needs a stable start"):
        co.solve(overloaded(2), "greedy")
    assert co.solve(overloaded(2), "greedy", start=[("a", "x"), ("a", "y")]).objective == pytest.approx(1)


def test_cuts_below_the_solvers_tolerance_end_the_relaxation(monkeypatch):
    rounds, solve = [], outer_approximation.OuterApproximation._solve
    monkeypatch.setattr(
        outer_approximation.OuterApproximation, "_solve", lambda *call: rounds.append(1) or solve(*call)
    )
    result = co.solve(co.Kelly(Tiny(2, sized=True, requests=8).instance()), "exact", gap=0)
    assert result.status == "optimal" and len(rounds) < 20
