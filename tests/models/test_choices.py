"""Routes, cases and sites as a user meets them: results, files, certificates of their own solutions, and refusals."""

import math

import pandas as pd
import pyomo.environ as pyo
import pytest
from choices_oracle import ROUTINGS, SPLITS, World
from sampling import crossed

import cacheopt as co


def line(**changes):
    """b lies between a and the origin. c is one cheap hop from a, and off its path."""
    tables = {
        "nodes": {"node": ["a", "b", "c", "o"], "cache": [0, 1, 1, 0]},
        "links": {"source": ["a", "b", "a", "c"], "target": ["b", "o", "c", "o"], "cost": [2, 8, 1, 20], "capacity": 1},
        "items": {"item": ["i", "j"], "server": "o"},
        "requests": {"item": ["i", "j", "i"], "node": "a", "rate": [1, 1, 0.5], "day": [1, 1, 2]},
    }
    return co.Instance.from_tables(**tables | changes)


def test_the_result_says_who_answers_and_by_which_way():
    result = co.solve(co.CachingGain(line(), routing="nearest"))
    assert result.objective == 1.5 * 9 + 8
    assert result.routes[["answered_by", "path"]].to_numpy().tolist() == [["c", "a>c"], ["b", "a>b"], ["c", "a>c"]]
    assert result.requests["cost"].tolist() == [1, 2, 1]


@pytest.mark.parametrize(
    ("paths", "gain"),
    [(1, 12), (2, 21.5), (["a>b>o"], 12), ([["a", "c", "o"]], 1.5 * 9 - 11), ({"path": ["a>c>o"], "item": ["j"]}, 21)],
)
def test_candidate_paths(paths, gain):
    assert co.solve(co.CachingGain(line(), routing="source", paths=paths)).objective == gain


@pytest.mark.parametrize("routing", ["source", "nearest", "free"])
def test_a_placement_alone_gets_its_best_routing(routing):
    verdict = co.certify(co.CachingGain(line(), routing=routing), [("c", "i"), ("b", "j")])
    assert (verdict.status, verdict.objective) == ("optimal", pytest.approx(21.5))
    assert any("no routing was given" in note for note in verdict.notes)


def test_under_link_limits_a_farther_copy_answers():
    problem = co.CachingGain(
        line(requests={"item": "i", "node": "a", "rate": [1, 1]}), routing="nearest", constraints=[co.LinkCapacity()]
    )
    verdict = co.certify(problem, [("c", "i"), ("b", "i")])
    assert (verdict.objective, sorted(verdict.routes["answered_by"])) == (17, ["b", "c"])
    tighter = co.CachingGain(problem.instance, routing="nearest", constraints=[co.LinkCapacity(0.5)])
    assert co.certify(tighter, [("c", "i")]).reason.startswith("no rates or routing make this placement feasible")


@pytest.mark.parametrize(
    ("choice", "way", "fault"),
    [
        ({"routing": "nearest"}, "a>c", "ends where the item is not held"),
        ({"routing": "nearest"}, "a>c>o", "is not the cheapest one"),
        ({"routing": "nearest", "reach": 0}, "a>b", "longer than the reach"),
        ({"routing": "source"}, "a>b>o", "passes a copy"),
        ({"routing": "source", "paths": 1}, "a>c>o", "none of its candidate paths"),
        ({"routing": "fixed"}, "a>b", "the routing is to be fixed"),
    ],
)
def test_routes_that_are_given_are_checked(choice, way, fault):
    routes = {"request": [1, 2, 3], "path": [way, "a>b>o", way]}
    verdict = co.certify(co.CachingGain(line(), **choice), [("b", "i")], routes=routes)
    assert verdict.status == "infeasible"
    assert fault in verdict.reason


@pytest.mark.parametrize("routing", ["source", "nearest"])
def test_a_result_is_replayed_along_its_routes(routing):
    result = co.solve(co.CachingGain(line(), routing=routing))
    replayed = co.simulate(line(), result, duration=4000)
    assert replayed.summary.loc["expected_objective", "mean"] == pytest.approx(21.5)
    assert replayed.gain == pytest.approx(21.5, rel=0.05)


@pytest.mark.parametrize(
    ("method", "routing", "split"),
    crossed(["greedy", "lp-pipage", "continuous-greedy"], ["source", "nearest", "reach"], ["one", "mean"]),
)
def test_the_submodular_heuristics_keep_their_promise(method, routing, split):
    for seed in range(4):
        tables = World(seed).instance.tables()
        net = co.Instance.from_tables(**tables | {"items": tables["items"].assign(size=1)})
        problem = co.CachingGain(net, **ROUTINGS[routing], **SPLITS[split])
        found, best = co.solve(problem, method), co.solve(problem)
        promised = found.guarantee or 0.5
        assert found.objective - found.baseline >= promised * (best.objective - found.baseline) - 1e-9
        assert found.bound >= best.objective - 1e-9


@pytest.mark.parametrize(("routing", "split"), crossed(ROUTINGS, SPLITS, laps=2))
def test_a_result_is_saved_reported_and_certified(routing, split, tmp_path):
    problem = co.CachingGain(World(3).instance, **ROUTINGS[routing], **SPLITS[split])
    result = co.solve(problem)
    co.write(result, tmp_path)
    again = co.read_result(tmp_path)
    for name in ("placement", "routes", "scores", "links"):
        if (table := getattr(result, name)) is not None:
            pd.testing.assert_frame_equal(getattr(again, name), table, check_dtype=False)
    verdict = co.certify(problem, tmp_path)
    assert (verdict.status, verdict.objective) == ("optimal", pytest.approx(result.objective))
    assert verdict.notes == ()  # nothing had to be filled in
    if routing == "nearest":
        co.write_report(tmp_path, tmp_path / "page.html")
        assert "Who answers each request" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_one_item_without_an_origin_is_the_p_median():
    names = list("abcdef")
    net = co.Instance.from_tables(
        {"node": names},
        {"source": names[:-1], "target": names[1:], "cost": [1, 1, 9, 1, 1]},
        {"item": ["i", "unasked"], "server": "(none)"},
        {"item": "i", "node": names, "rate": 1},
    )
    result = co.solve(co.Problem(net, co.Congestion("linear"), [co.CacheBudget(3)], routing="nearest"))
    assert (result.status, result.objective) == ("optimal", 4)
    assert sorted(result.placement.query("item == 'i'")["node"]) == ["b", "e"]
    assert "unasked" in set(result.placement["item"])
    assert co.solve(co.Problem(net, co.Gain(), [co.CacheBudget(1)], routing="nearest")).status == "infeasible"
    with pytest.raises(co.UnsupportedError, match="has no way to a server"):
        co.Problem(net, co.Gain())
    assert co.Instance.from_tables(**net.tables()).tables()["items"].equals(net.tables()["items"])


def test_a_copy_is_needed_to_survive_the_origin():
    risks = co.Scenarios(failures=["o"], weights={"intact": 1, "without o": 0})
    problem = co.Problem(line(), co.Minimize(lambda m: sum(m.stored.values())), routing="nearest", scenarios=risks)
    assert co.solve(problem).objective == 2
    assert "in scenario 'without o'" in co.certify(problem, [("b", "i")]).reason
    with pytest.raises(co.UnsupportedError, match="in scenario 'without o'"):
        co.CachingGain(line(), scenarios=risks)


def test_periods_start_from_the_current_placement():
    def value(**keywords):
        return co.solve(co.CachingGain(line(), periods=co.Periods("day", **keywords))).objective

    assert (value(), value(fetch_cost=100), value(fetch_cost=100, current=[("b", "i")])) == (12, 0, 12)


def test_a_copy_is_kept_through_a_period_that_does_not_ask_for_it():
    net = line(requests={"item": ["i", "i", "i"], "node": ["a", "o", "a"], "rate": 1, "day": [10, 9, 8]})
    result = co.solve(co.CachingGain(net, periods=co.Periods("day", fetch_cost=3)))
    assert (result.objective, result.scores["period"].tolist()) == (13, ["8", "9", "10"])


def test_a_rule_names_each_case():
    def regret(m):
        m.low = pyo.Var(bounds=(0, 99))
        m.below = pyo.Constraint(m.scenarios, rule=lambda m, s: m.low <= m.scenario[s].total_hits)
        return m.low + 0 * m.scenario[2].cost[3]

    by_day = co.Scenarios("day")
    assert co.solve(
        co.Problem(line(), co.Maximize(regret), [co.CacheCapacity()], scenarios=by_day)
    ).objective == pytest.approx(0.5)
    with pytest.raises(co.InputError, match=r"must be m.scenario\[label\].total_hits"):
        co.solve(co.CachingGain(line(), scenarios=by_day, constraints=[lambda m: m.total_hits <= len(m.scenarios)]))


def test_infeasibility_names_the_case():
    result = co.solve(co.CachingGain(line(), scenarios=co.Scenarios("day"), constraints=[co.MinHitRatio(0.6)]))
    assert result.status == "infeasible"
    assert "the hit ratio is at least 0.6 in scenario '1'" in result.reason


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"routing": "nearest", "placement": "fractional"}, "whole copies"),
        ({"scenarios": co.Scenarios("day"), "placement": "fractional"}, "whole copies"),
        ({"scenarios": co.Scenarios("day"), "periods": co.Periods("day")}, "not both"),
        ({"scenarios": co.Scenarios("dya")}, "did you mean 'day'"),
        ({"scenarios": co.Scenarios("day", weights={1: 1})}, "'2' has no weight"),
        ({"scenarios": co.Scenarios(failures=[("a", "o")])}, "no link between"),
        ({"scenarios": "day"}, "must be such as Scenarios"),
        ({"reach": 1}, 'applies to routing = "nearest"'),
        ({"routing": "source", "paths": ["a>b"]}, "no server"),
        ({"routing": "source", "paths": 0}, "paths"),
        ({"constraints": [co.MaxThroughput()]}, "no column 'throughput'"),
        ({"constraints": [co.MaxSites(1)], "placement": "fractional"}, "whole copies"),
    ],
)
def test_what_is_not_served_is_refused_with_the_reason(keywords, words):
    with pytest.raises(co.InputError, match=words):
        co.CachingGain(line(), **keywords)


@pytest.mark.parametrize("placement", ["integer", "fractional"])
def test_a_server_with_a_limit_needs_a_copy(placement):
    storage = co.Minimize(lambda m: sum(m.stored.values()))
    result = co.solve(co.Problem(line(), storage, [co.MaxThroughput({"o": 1.75})], placement=placement))
    assert result.objective == pytest.approx(1 if placement == "integer" else 0.5, rel=1e-5)


def test_names_of_the_users_own_come_before_ours():
    def uses(m):
        return m.size["b"] + m.open["b"] >= 3

    def defines(m):
        m.size, m.open = pyo.Var(m.nodes, bounds=(0, 1)), pyo.Var(m.nodes, bounds=(0, 2))

    def shares(m):
        if not hasattr(m, "served"):
            m.served = pyo.Var(bounds=(5, 5))
        return m.served >= 5

    result = co.solve(co.CachingGain(line(), constraints=[uses, defines, shares]))
    assert result.status == "optimal"
    assert set(result.variables["variable"]) == {"size", "open", "served"}


@pytest.mark.parametrize("routing", ROUTINGS)
def test_a_one_way_link_carries_content_one_way(routing):
    def gain(source, target):
        links = {"source": ["a", source, "c"], "target": ["o", target, "o"], "cost": [10, 1, 20], "one_way": [0, 1, 0]}
        return co.solve(co.CachingGain(line(links=links), **ROUTINGS[routing])).objective

    assert gain("a", "c") == 0
    assert math.isclose(gain("c", "a"), 0 if routing == "fixed" else 13.5)
