"""The gradient estimators against the multilinear gradient, enumerated over all placements."""

import math

import numpy as np
import pytest
from oracle import Tiny

import cacheopt as co
from cacheopt.clock import Clock
from cacheopt.heuristics.gradients import ExactGradient, SampledGradient
from cacheopt.heuristics.series import SeriesGradient


def setting(seed):
    tiny = Tiny(seed, nodes=4, items=2, requests=6, headroom=(3, 4))
    net = tiny.instance()
    y = np.random.default_rng(seed).random(len(net.pairs))
    y[:2] = 0, 1
    return tiny, net, y


def enumerated(tiny, net, y, cost):
    pairs = list(zip(net.node_names(net.pairs.node), net.item_names(net.pairs.item), strict=True))
    gradient = np.zeros(len(y))
    for x in tiny.placements(limited=False):
        chances = [p if pair in x else 1 - p for pair, p in zip(pairs, y, strict=True)]
        for n, pair in enumerate(pairs):
            gradient[n] += math.prod(chances[:n] + chances[n + 1 :]) * cost(x) * (-1 if pair in x else 1)
    return gradient


@pytest.mark.parametrize("seed", range(4))
def test_the_closed_form_of_the_caching_gain(seed):
    tiny, net, y = setting(seed)
    assert ExactGradient(net, co.Gain().hop_costs(net))(y) == pytest.approx(
        enumerated(tiny, net, y, lambda x: -tiny.gain(x))
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("taylor", [True, False])
def test_a_series_is_exact_for_a_polynomial_of_its_order(seed, taylor):
    tiny, net, y = setting(seed)
    cost = co.LinkCost(lambda rho: rho + 3 * rho**3, of="utilisation")
    expected = enumerated(tiny, net, y, lambda x: tiny.queues(x, lambda rho, _: rho + 3 * rho**3))
    assert SeriesGradient(net, cost, 3, taylor, Clock())(y) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_the_estimators_of_the_queue_size_converge(seed):
    tiny, net, y = setting(seed)
    expected = enumerated(tiny, net, y, lambda x: tiny.queues(x, lambda rho, _: rho / (1 - rho)))

    def error(gradient):
        return np.abs(gradient(y) - expected).max() / expected.max()

    for taylor in (True, False):
        errors = [error(SeriesGradient(net, co.QueueCost(), order, taylor, Clock())) for order in (1, 4, 12)]
        assert errors == sorted(errors, reverse=True) and errors[-1] < 2e-3
    assert error(SampledGradient(net, co.QueueCost().supermodular(net), 1500, np.random.default_rng(0))) < 0.05
