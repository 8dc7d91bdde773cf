"""`optimal`, `infeasible`, a bound and a guarantee each mean what a user takes them to mean."""

import math
import shutil
from dataclasses import replace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from limits import SPENT
from oracle import Tiny, held, line
from sampling import crossed

import cacheopt as co
from cacheopt.backends import highs
from cacheopt.optimality import against_best_bound
from cacheopt.studies.outline import Record

BOTH = [("i", "a", 2), ("j", "a", 1)]


def chain(requests=BOTH, **more):
    return line({"a": 1, "b": 1, "s": 0}, dict.fromkeys("ij", "s"), requests, **more)


@pytest.mark.parametrize("alpha", [2, 5, 12])
def test_a_request_that_no_cache_can_serve_does_not_decide_what_is_optimal(alpha):
    result = co.solve(co.Fair(chain([*BOTH, ("i", "s", 1)]), alpha=alpha))
    assert (result.status, set(held(result))) == ("optimal", {("a", "j"), ("b", "i")})
    assert result.objective == pytest.approx((0.001 ** (1 - alpha) + 2 * 2.001 ** (1 - alpha)) / (1 - alpha))


@pytest.mark.parametrize(
    "problem",
    [
        co.Fair(chain().changed(demand_factor=1e-7)),
        co.Problem(chain(), co.Gain() + co.Maximize(lambda m: 1e9), [co.CacheCapacity()]),
        co.Problem(chain(), co.Maximize(lambda m: 1e30 + m.total_hits), [co.CacheCapacity()]),
        co.Problem(chain(), co.LinkCost(lambda load: 1e8 + load), [co.CacheCapacity()]),
    ],
)
def test_a_constant_cannot_make_empty_caches_optimal(problem):
    assert co.certify(problem, []).status == "feasible"
    result = co.solve(problem)
    assert (result.status, len(result.placement)) == ("optimal", 2)


def test_a_large_penalty_that_is_not_paid_hides_nothing():
    def cost(m):
        m.peak = pyo.Var(bounds=(0, None))
        m.below = pyo.Constraint(m.links, rule=lambda m, u, v: m.link_load[u, v] <= m.peak)
        return 1e9 * (1 - m.x["b", "j"]) + m.peak

    problem = co.Problem(chain(), co.Minimize(cost), [co.CacheCapacity()])
    assert co.certify(problem, [("b", "j")]).status == "feasible"
    assert co.solve(problem).objective == pytest.approx(1, abs=1e-6)


def test_a_constant_cannot_win_a_row_of_compare():
    problem = co.Problem(chain(), co.LinkCost(lambda load: 1e8 + load), [co.CacheCapacity()])
    rows = co.compare(problem, [("greedy", {"start": [("a", "j")]}), "exact"])
    assert rows["status"].tolist() == ["feasible", "optimal"]
    assert "100.000% of the possible improvement" in str(co.certify(problem, []))


def test_an_objective_at_zero_has_an_absolute_tolerance():
    net = line({"a": 0, "s": 0}, dict.fromkeys("ij", "s"), [("i", "a", 2), ("j", "a", 2)], capacity=1.8)
    result = co.solve(co.RateControl(net, placement="integer"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(2 * math.log(0.9 + 0.1), abs=1e-7))
    assert result.absolute_gap <= result.tolerance < 1e-6
    assert "in absolute terms" in str(replace(result, objective=-1e-9, bound=1e-9))


@pytest.mark.parametrize("routing", ["fixed", "free"])
def test_a_square_that_reaches_zero_is_proven(routing):
    links = {"source": ["s", "b", "s"], "target": ["b", "a", "a"]}
    net = co.Instance.from_tables(**chain().tables() | {"links": links})
    target = co.Minimize(lambda m: (m.link_load["s", "b"] - (1 if routing == "fixed" else 0.7)) ** 2)
    rooms = co.Minimize(lambda m: sum((m.stored[v] / 2.5 - 0.4) ** 2 for v in "ab"))
    for objective in (target, rooms):
        result = co.solve(co.Problem(net, objective, routing=routing))
        assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-12))


@pytest.mark.parametrize("rate", [1e3, 1e7, 1e13])
def test_a_cost_that_falls_a_little_is_not_increasing(rate):
    net = line({"a": 1, "s": 0, "c": 1}, dict.fromkeys("ij", "s"), [("i", "a", rate), ("j", "c", 1)])
    problem = co.Problem(net, co.LinkCost(lambda load: (load - 1) ** 2), [co.CacheCapacity()])
    assert co.solve(problem, "random").bound <= 3 == co.solve(problem).objective
    with pytest.raises(co.UnsupportedError, match="not proven convex and increasing"):
        co.solve(problem, "greedy")


def test_a_cost_that_bends_a_little_is_not_convex():
    net = line({"a": 1, "s": 0}, {"i": "s"}, [("i", "a", 1e9)])
    with pytest.raises(co.UnsupportedError, match="not proven convex"):
        co.solve(co.Problem(net, co.LinkCost(lambda z: z**2 + 20 * pyo.log(1 + z)), [co.CacheCapacity()]), "greedy")


@pytest.mark.parametrize(("cost", "servers"), crossed(["queue-size", "queue-delays", "erlang-c"], [2, 3, 8, 64]))
def test_queues_with_several_servers_are_still_proven_convex(cost, servers):
    problem = co.Kelly(chain(capacity=3.1 / servers), cost=cost, servers=servers)
    assert co.solve(problem, "greedy").guarantee == 0.5


@pytest.mark.parametrize(("film", "page"), [(5e10, 1e3), (2e13, 1)])
def test_whole_copies_fit_exactly(film, page):
    sizes, requests = {"film": film, "page": page}, [("film", "a", 1), ("page", "a", 1)]
    net = line({"a": film, "s": 0}, dict.fromkeys(sizes, "s"), requests, size=sizes, capacity=1)
    problems = [
        co.CachingGain(net),
        co.Problem(net, co.Congestion("linear"), [co.CacheCapacity()], routing="free"),
        co.Problem(net, co.Gain(), [co.CacheBudget(film)], routing="free"),
        co.Problem(net, co.Gain(), [lambda m: m.stored["a"] <= film], routing="free"),
        co.RateControl(net, placement="integer"),
    ]
    for problem in problems:
        assert len(co.solve(problem).placement) == 1
    assert len(co.solve(problems[0], "greedy").placement) == 1
    for problem in (*problems, co.CachingGain(net, placement="fractional")):
        assert co.certify(problem, [("a", "film"), ("a", "page")]).status == "infeasible"


def test_sizes_that_add_up_but_for_rounding_fit():
    net = line({"a": 0.3, "s": 0}, dict.fromkeys("ij", "s"), BOTH, size={"i": 0.1, "j": 0.2})
    assert len(co.solve(co.CachingGain(net)).placement) == 2


def test_a_quadratic_rent_of_bytes():
    sizes = {"page": 1027, "song": 2.5e6, "film": 5e10}
    requests = [("page", "a", 3), ("song", "a", 1), ("film", "a", 1e-6)]
    net = line({"a": 0, "s": 0}, dict.fromkeys(sizes, "s"), requests, size=sizes, capacity=2e6, price=0.5)
    result = co.solve(co.Elastic(net, cost="mm1", rent="quadratic", placement="integer"))
    rho = (3 * 1027 + 5e4) / 2e6
    assert (result.status, set(held(result))) == ("optimal", {("a", "song")})
    assert result.objective == pytest.approx(0.5 * 2.5e6**2 + rho / (1 - rho))


def test_a_link_without_a_capacity_has_no_queue():
    links = {"source": ["s", "b"], "target": ["b", "a"], "capacity": [10, None]}
    net = co.Instance.from_tables(**chain().tables() | {"links": links})
    for cost in (co.QueueLengthCost([1, 2]), lambda rho: 1 + rho):
        assert co.solve(co.Kelly(net, cost=cost)).objective == pytest.approx(2)


def test_a_concave_cost_is_proven_where_placements_are_too_many_to_try():
    net = co.scenario("gain/abilene", seed=1, items=5, requests=14)
    problem = co.Problem(net, co.LinkCost(pyo.sqrt), [co.CacheBudget(4)])
    assert co.solve(problem).status == "optimal"


@pytest.fixture
def knapsack():
    """Greedy takes the first item and gains 7; the other two gain 10; the LP gains 11."""
    sizes, requests = {"x": 6, "y": 5, "z": 5}, [("x", "a", 7 / 6), ("y", "a", 1), ("z", "a", 1)]
    return co.CachingGain(line({"a": 10, "s": 0}, dict.fromkeys(sizes, "s"), requests, size=sizes))


def lying(monkeypatch, always=False):
    """HiGHS's search, with presolve or `always`, stops at its start and calls that optimal."""
    honest = highs.solve_with_highs

    def solve(lp, options, request):
        if not request.integer or request.start is None or (options.get("presolve") == "off" and not always):
            return honest(lp, options, request)
        return highs.Answer("optimal", request.start, float(lp.cost @ request.start + lp.offset))

    monkeypatch.setattr(highs, "solve_with_highs", solve)


def test_a_wrong_bound_from_one_search_is_not_believed(knapsack, monkeypatch):
    lying(monkeypatch)
    steps = []
    result = co.solve(knapsack, progress=steps.append)
    assert (result.status, result.objective) == ("optimal", pytest.approx(10))
    assert result.proof == "the search of HiGHS, confirmed by a second run"
    assert min(result.history["bound"].min(), *(step.bound for step in steps)) >= 10 - 1e-9
    assert co.certify(knapsack, [("a", "x")]).status == "feasible"


@pytest.mark.parametrize("alpha", [5, 10, 20])
def test_no_bound_on_the_way_is_lost_in_rounding(alpha):
    for seed in range(8):
        tiny, steps = Tiny(seed, requests=4), []
        result = co.solve(co.Fair(tiny.instance(), alpha=alpha, epsilon=1e-6, per="item"), progress=steps.append)
        best = max(tiny.fair(y, alpha, 1e-6, "item") for y in tiny.placements())
        assert result.status == "optimal" and min(step.bound for step in steps) >= best * (1 + 1e-7)


def test_compare_demotes_an_optimal_that_another_row_beats(knapsack, monkeypatch):
    lying(monkeypatch, always=True)
    rows = co.compare(knapsack, ["exact", ("greedy", {"start": [("a", "y")]})])
    assert rows["objective"].tolist() == pytest.approx([7, 10])
    assert rows["status"][0] == "feasible" and "contradicts" in rows["reason"][0]
    assert np.isnan(rows["guarantee"][0]) and rows["bound"].min() >= 10


def test_saved_runs_are_measured_by_the_same_code():
    def record(status, objective, bound):
        return Record(status, None, 1.0, "", {}, "gain", True, objective, bound, 0.0)

    runs = [record("optimal", 7, 7), record("feasible", 10, 10.0001), record("infeasible", None, None)]
    standings = against_best_bound(runs, True, 1e-4)
    assert [standing.status for standing in standings] == ["feasible", "optimal", "unknown"]
    assert {standing.bound for standing in standings} == {10.0001}


def test_the_result_says_what_its_bound_rests_on(knapsack):
    assert co.solve(knapsack, "greedy").proof == "checked multipliers"
    assert co.solve(knapsack, "greedy", **SPENT).proof == "a closed form"
    assert co.solve(knapsack, solver="scip").proof == "the search of scip, confirmed by a second run on HiGHS"


@pytest.mark.skipif(shutil.which("cbc") is None, reason="needs CBC")
def test_cbc_is_not_taken_at_its_word():
    tables = co.scenario("gain/abilene", seed=3, items=30, requests=200).tables(paths=False)
    tables["items"]["size"] = np.random.default_rng(3).uniform(0.3, 1.7, len(tables["items"]))
    problem = co.CachingGain(co.Instance.from_tables(**tables))
    assert co.solve(problem, solver="cbc").bound >= co.solve(problem).objective * (1 - 1e-9)


def test_a_guarantee_needs_an_exact_gradient_and_a_sure_rounding():
    tiny = Tiny(3, requests=9)
    gain, kelly = co.CachingGain(tiny.instance()), co.Kelly(tiny.instance())
    assert co.solve(gain, "continuous-greedy").guarantee == pytest.approx(1 - 1 / math.e)
    assert co.solve(gain, "continuous-greedy", estimator="sampling").guarantee is None
    assert co.solve(kelly, "continuous-greedy", rounding="pipage").guarantee is None
    drawn = co.solve(gain, "continuous-greedy", rounding="swap")
    assert drawn.guarantee is None and "in expectation" in drawn.notes[0]


def test_a_guarantee_needs_enough_steps():
    """In one step all five caches take the most popular item."""
    requests = [(item, "a", 1.01 if item == "v" else 1) for item in "vwxyz"]
    links = {"source": list("bcdes"), "target": list("abcde"), "cost": [0, 0, 0, 0, 1]}
    tables = line(dict.fromkeys("abcde", 1) | {"s": 0}, dict.fromkeys("vwxyz", "s"), requests).tables()
    problem = co.CachingGain(co.Instance.from_tables(**tables | {"links": links}))
    coarse, fine = (co.solve(problem, "continuous-greedy", steps=steps) for steps in (1, 100))
    assert coarse.ratio < 0.25 and coarse.guarantee is None
    assert fine.ratio >= fine.guarantee


def test_exact_promises_only_the_gap_that_was_asked_for(knapsack):
    result = co.solve(knapsack, "exact", gap=0.4)
    assert result.ratio >= result.guarantee == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        (co.MinHitRatio(0.95), "the hit ratio is at least 0.95 (the hit ratio can reach 0.75 at most); "),
        (co.MaxRequestCost(0.5), "(some request costs at least 1); cache"),
        (co.LinkCapacity(0.1), "(some link is loaded to at least 0.25 of its capacity); cache"),
        (lambda m: m.total_hits >= 40, "rule <lambda> (rule <lambda> would have to give by at least 4); "),
    ],
)
def test_infeasibility_leads_with_the_limit_asked_for_and_how_far_it_has_to_give(limit, words):
    edges = [f"e{n}" for n in range(12)]
    net = co.Instance.from_tables(
        {"node": [*edges, "s"], "cache": [1] * 12 + [0]},
        {"source": "s", "target": edges, "capacity": 4},
        {"item": ["i", "j"], "server": "s"},
        [{"item": item, "node": node, "rate": rate} for node in edges for item, rate in (("i", 3), ("j", 1))],
    )
    reason = co.solve(co.CachingGain(net, constraints=[limit])).reason
    assert words in reason
    assert reason.split("; ")[-1].endswith(("caches are full", "holds at most 1")) and "more" not in reason


def test_export_scales_or_warns(run, tmp_path):
    co.write(chain([("i", "a", 2), ("j", "a", 1)]).changed(cache={"b": 0}), tmp_path / "net")
    code, _, errors = run("export", tmp_path / "net", "--problem", "fair", "--alpha", 8, "--out", tmp_path / "m.lp")
    assert not code and "multiply its values by 1e14" in errors
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(str(tmp_path / "m.lp"))
    solver.run()
    assert solver.getObjectiveValue() * 1e14 == pytest.approx(-(0.001**-7) / 7)
    with pytest.raises(co.UnsupportedError, match="read as infinite"):
        co.Fair(chain(), alpha=8).model().write(str(tmp_path / "raw.lp"))

    co.write(chain(size={"i": 1e-12, "j": 1}), tmp_path / "dust")
    assert "solvers drop" in run("export", tmp_path / "dust", "--out", tmp_path / "dust.mps")[2]
    assert run("export", tmp_path / "net", "--out", tmp_path / "plain.mps")[2] == ""
