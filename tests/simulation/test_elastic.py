"""The online algorithm and the baselines of Elastic Cache Networks."""

import pytest
from scipy.optimize import minimize_scalar

import cacheopt as co


def cubic(cost, load):
    return cost * load + (cost * load) ** 2 + (cost * load) ** 3


@pytest.mark.parametrize("blocking", ["dynamic", "static"])
def test_gradient_projection_balances_two_routes(diamond, blocking):
    best = minimize_scalar(lambda by_b: 2 * cubic(0.1, by_b) + 2 * cubic(0.12, 20 - by_b), bounds=(0, 20))
    run = co.simulate(diamond(20, 1e6), "gp", duration=6000, warm_up=4000, samples=20, slot=5, blocking=blocking)
    assert run.summary.loc["expected_objective", "mean"] == pytest.approx(best.fun, rel=1e-3)
    assert run.link_history["b", "a"].iloc[-20:].mean() == pytest.approx(best.x, rel=0.03)


def test_gradient_projection_rents_until_the_margins_meet(line):
    net = line([0], {"a": 20}, costs=0.1, price=12)
    best = minimize_scalar(lambda y: cubic(0.1, 20 * (1 - y)) + 12 * y, bounds=(0, 1))
    run = co.simulate(net, "gp", duration=6000, warm_up=3000, samples=20, slot=2, step=0.05)
    assert run.summary.loc["expected_objective", "mean"] == pytest.approx(best.fun, rel=0.02)
    assert run.summary.loc["stored", "mean"] == pytest.approx(best.x, abs=0.05)


def test_gradient_projection_on_measured_flows_tracks_that_on_exact_ones():
    net = co.scenario("elastic/geant", seed=1, items=8, requests=30).changed(demand_factor=3)
    problem = co.Elastic(net, routing="free")
    exact = co.solve(problem, "gradient-projection", periods=40, step=0.01)
    costs = co.simulate(problem, "gp", duration=8200, samples=41).history["expected_objective"]
    assert costs.iloc[0] == pytest.approx(exact.baseline)
    assert costs.iloc[-1] == pytest.approx(exact.objective, rel=0.03)
    assert exact.bound <= costs.iloc[-1] < 0.6 * costs.iloc[0]


def test_uniform_deployment_finds_the_cheapest_size(line):
    """With LRU and four items alike, room for k items hits k / 4 of the time."""
    net = line([0], dict.fromkeys("abcd", 5), costs=0.1, price=2)
    costs = [cubic(0.1, 20 * (1 - k / 4)) + 2 * k for k in range(5)]
    run = co.simulate(net, "lru", deployment="uniform", deployment_period=1000, duration=5000, samples=5)
    assert run.history["objective"].tolist() == pytest.approx(costs, rel=0.05)
    assert run.details["best_period"] == costs.index(min(costs)) + 1 == 4
    assert run.details["lowest_period_cost"] == pytest.approx(min(costs), rel=0.02)
    assert run.details["best_room"] == 3 * len(net.nodes)


def test_it_says_when_no_cache_pays(line):
    run = co.simulate(line([0], {"a": 1}, costs=0.1, price=50), "lru", deployment="uniform", duration=900)
    assert run.details["best_room"] == 0 and run.notes[0].startswith("no cache pays")


def test_min_cost_adds_room_where_misses_cost_most():
    """Misses cost 10 at a and 2 × 3 at b; the hub passes both on, at 1 each."""
    net = co.Instance.from_tables(
        {"node": ["a", "b", "hub", "s"], "cache_price": 1},
        {"source": ["hub", "hub", "s"], "target": ["a", "b", "hub"], "cost": [9, 2, 1]},
        {"item": ["x", "y"], "server": "s"},
        {"item": ["x", "y"], "node": ["a", "b"], "rate": [1, 2]},
    )
    for duration, nodes in ((390, ["a"]), (590, ["a", "b"])):
        run = co.simulate(net, "lfu", deployment="min-cost", duration=duration, samples=1)
        assert run.placement["node"].tolist() == nodes
    assert run.notes == ("the last period is the cheapest; simulate for longer",)


def test_ac_n_spends_one_budget_where_it_saves_most(line):
    net = line([0, 0], {"a": 9, "b": 5, "c": 1}, price=1)
    run = co.simulate(net, "ac-n", budget=2, duration=4000, samples=20)
    assert run.placement[["node", "item"]].to_numpy().tolist() == [["n0", "a"], ["n0", "b"]]
    growing = co.simulate(net, "ac-n", duration=1000, samples=5)
    assert growing.history["stored"].tolist()[:3] == pytest.approx([0, 1, 2])


def test_ac_r_takes_the_dearer_path_that_has_a_cache(diamond):
    net = diamond(5, 1).changed(cache={"c": 1})
    run = co.simulate(net, "ac-r", duration=4000, warm_up=2000, samples=20)
    assert run.summary.loc["expected_cost", "mean"] < 5 * 0.2
    assert run.placement["node"].tolist() == ["c"]
    assert co.simulate(net, "ac-r", paths=1, duration=500, samples=1).hits == 0


def test_min_delay_holds_what_saves_most_and_leaves_a_congested_route(line, diamond):
    run = co.simulate(line([1, 1], {"a": 20, "b": 8, "c": 1}), "min-delay", duration=200, samples=1)
    assert run.placement[["node", "item"]].to_numpy().tolist() == [["n0", "a"], ["n1", "b"]]
    loads = co.simulate(co.Elastic(diamond(20, 1)), "min-delay", duration=40, samples=4).link_history
    assert (loads["c", "a"] > 0).tolist() == [False, True, False, True]


def test_policies_that_rent_need_prices(line):
    with pytest.raises(co.InputError, match="cache_price"):
        co.simulate(line([1], {"a": 1}), "gp")
    with pytest.raises(co.InputError, match="needs a problem with a rent"):
        co.simulate(co.CachingGain(line([1], {"a": 1}, price=1)), "lru", deployment="uniform")
