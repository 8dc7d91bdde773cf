"""Projected gradient ascent, against the equations and theorems of Adaptive Caching Networks."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import cacheopt as co
from cacheopt.simulation.policies.ascent import SlidingAverage
from cacheopt.simulation.policies.projection import project


@pytest.mark.parametrize("seed", range(20))
def test_projection_meets_the_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    point, weight, budget = rng.normal(0.5, 2, 12), rng.uniform(0.2, 3, 12), rng.uniform(0, 6, 2)
    found = project(point, weight, np.array([0, 5, 12]), budget)
    for part, most in zip((slice(0, 5), slice(5, 12)), budget, strict=True):

        def excess(price, part=part, most=most):
            return weight[part] @ np.clip(point[part] - price * weight[part], 0, 1) - most

        price = brentq(excess, 0, 100, xtol=1e-14) if excess(0) > 0 else 0
        assert found[part] == pytest.approx(np.clip(point[part] - price * weight[part], 0, 1), abs=1e-9)


def test_sliding_average_is_equation_16():
    states, average = np.random.default_rng(0).random((9, 4)), SlidingAverage(4)
    steps = 1 / np.sqrt(np.arange(1, 10))
    for k in range(1, 10):
        window = slice(max(k // 2, 1) - 1, k)
        expected = np.average(states[window], axis=0, weights=steps[window])
        assert average.add(states[k - 1], steps[k - 1]) == pytest.approx(expected)


def test_two_steps_worked_by_hand(line):
    """a is asked for three times a period and b once; the links cost 2 and 4, and the step is 0.04."""
    problem = co.CachingGain(line([1, 1], {"a": 3, "b": 1}, costs=[2, 4]), placement="fractional")
    log = pd.DataFrame({"item": list("aaab") * 3})
    run = co.simulate(problem, "pga", log=log, duration=3, samples=3, period=1, step=0.04, constant_step=True)

    def gain(a, b):
        return sum(rate * (2 * y0 + 4 * (1 - (1 - y0) * (1 - y1))) for rate, (y0, y1) in ((3, a), (1, b)))

    # In the second period a's marginals sum to 1.2 at n1, so its control messages count the first link only.
    # n0 then reaches (0.96, 0.48), and the projection takes 0.22 from each.
    expected = [0, gain((0.72, 0.48), (0.24, 0.16)), gain((0.74, 0.48), (0.26, 0.32))]
    assert run.history["expected_gain"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("smooth", [False, True])
def test_finds_the_star_s_optimum(star, smooth):
    run = co.simulate(star(0.1, 100), "pga", duration=8000, warm_up=4000, samples=20, smooth=smooth)
    assert run.summary.loc["expected_gain", "mean"] == pytest.approx(0.1 * 100, rel=0.03)


def test_theorem_4_and_the_caches_are_never_overfull():
    net = co.scenario("gain/abilene", seed=2)
    optimum = co.solve(co.CachingGain(net)).objective
    run = co.simulate(net, "pga", duration=3000, warm_up=1000, samples=50)
    assert (1 - 1 / math.e) * optimum <= run.summary.loc["expected_gain", "mean"]
    assert run.history["expected_gain"].max() <= optimum * (1 + 1e-9)
    assert run.placement.groupby("node").size().max() == net.cache.max()


def test_unequal_sizes_fit_in_every_period(line):
    net = line([3.5], {"a": 1, "b": 1, "c": 1, "huge": 9}, sizes=[1, 2, 3, 4])
    stored = co.simulate(net, "pga", duration=1000, period=5).history["stored"]
    assert 0 < stored.max() <= 3.5


@pytest.mark.long
def test_the_defaults_do_not_depend_on_units(line):
    rates = {"a": 3.0, "b": 2.0, "c": 1.0}
    plain = line([1, 1], rates, costs=[2, 4])
    scaled = line([2**30] * 2, {item: rate / 1024 for item, rate in rates.items()}, costs=[128, 256], sizes=2**30)
    for policy in ("pga", "grd"):
        one, other = (
            co.simulate(net, policy, duration=time, samples=5) for net, time in ((plain, 512), (scaled, 2**19))
        )
        assert other.hits == one.hits


def test_a_constant_step_follows_a_change_of_demand(line):
    net, demand = line([1], {"a": 9, "b": 1}), {500: [1, 9]}
    run = co.simulate(net, "pga", demand=demand, duration=1000, samples=10, constant_step=True)
    assert run.history["expected_gain"].iloc[[4, 9]].tolist() == [9, 9]
    assert run.placement["item"].tolist() == ["b"]
