"""The gradient estimators against the multilinear gradient, enumerated over all placements."""

import math

import numpy as np
import pytest
from oracle import Tiny

import cacheopt as co
from cacheopt.clock import Clock
from cacheopt.heuristics.papers.gradients import ExactGradient, SampledGradient
from cacheopt.heuristics.papers.series import SeriesGradient
from cacheopt.models.structure import link_cost_alone
from cacheopt.program.build import Purpose, translate


class Setting:
    """Probabilities of the copies of a tiny problem."""

    def __init__(self, seed, objective):
        self.tiny = Tiny(seed, nodes=4, items=2, requests=6, headroom=(3, 4))
        net = self.tiny.instance()
        problem = co.Problem(net, objective)
        translation = translate(problem, Clock(), Purpose(multilinear=True))
        self.program, self.links, copies = translation.program, link_cost_alone(problem), translation.layout.copies
        self.pairs = list(zip(net.node_names(copies.node), net.item_names(copies.item), strict=True))
        self.y = np.random.default_rng(seed).random(len(self.pairs))
        self.y[:2] = 0, 1

    def enumerated(self, cost):
        gradient = np.zeros(len(self.y))
        for x in self.tiny.placements(limited=False):
            chances = [p if pair in x else 1 - p for pair, p in zip(self.pairs, self.y, strict=True)]
            for n, pair in enumerate(self.pairs):
                gradient[n] += math.prod(chances[:n] + chances[n + 1 :]) * cost(x) * (-1 if pair in x else 1)
        return gradient

    def series(self, order, taylor):
        return SeriesGradient(self.program, self.links, order, taylor, Clock())


@pytest.mark.parametrize("seed", range(4))
def test_the_closed_form_of_the_caching_gain(seed):
    at = Setting(seed, co.Gain())
    gradient = ExactGradient(at.program.paths, at.program.hop_cost, Clock())
    assert gradient(at.y) == pytest.approx(at.enumerated(lambda x: -at.tiny.gain(x)))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("taylor", [True, False])
def test_a_series_is_exact_for_a_polynomial_of_its_order(seed, taylor):
    at = Setting(seed, co.LinkCost(lambda rho: rho + 3 * rho**3, of="utilisation"))
    expected = at.enumerated(lambda x: at.tiny.queues(x, lambda rho, _: rho + 3 * rho**3))
    assert at.series(3, taylor)(at.y) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_the_estimators_of_the_queue_size_converge(seed):
    at = Setting(seed, co.QueueCost())
    expected = at.enumerated(lambda x: at.tiny.queues(x, lambda rho, _: rho / (1 - rho)))

    def error(gradient):
        return np.abs(gradient(at.y) - expected).max() / expected.max()

    for taylor in (True, False):
        errors = [error(at.series(order, taylor)) for order in (1, 4, 12)]
        assert errors == sorted(errors, reverse=True) and errors[-1] < 2e-3
    assert error(SampledGradient(at.program, 1500, np.random.default_rng(0), Clock())) < 0.05
