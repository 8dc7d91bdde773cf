from collections import Counter
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from oracle import Tiny

import cacheopt as co
from cacheopt.clock import Clock
from cacheopt.heuristics.papers import rounding
from cacheopt.heuristics.papers.gradients import ExactGradient
from cacheopt.heuristics.papers.ground import Ground


def distribution(marginals):
    """Algorithm 2's whole distribution for one cache, as (probability, positions of the items held)."""
    cuts = np.unique(np.round(np.concatenate(([0.0, 1.0], np.cumsum(marginals) % 1)), 12)).tolist()
    node = np.zeros(len(marginals), dtype=int)
    return [(b - a, np.flatnonzero(rounding.at_offset(node, marginals, (a + b) / 2))) for a, b in pairwise(cuts)]


def named(net, y):
    return dict(zip(zip(net.node_names(net.pairs.node), net.item_names(net.pairs.item), strict=True), y, strict=True))


@pytest.mark.parametrize("seed", range(25))
def test_pipage_never_lowers_the_gain(seed):
    tiny = Tiny(seed, nodes=6, items=4, requests=14)
    problem = co.CachingGain(net := tiny.instance())
    y = np.random.default_rng(seed).random(len(net.pairs))
    y *= np.minimum(net.cache / np.bincount(net.pairs.node, y, len(net.nodes)).clip(1e-9), 1)[net.pairs.node]
    hop_costs = net.request_traffic[net.paths.request] * net.link_cost[net.paths.link]
    gradient = ExactGradient(net.pair_paths, hop_costs, Clock())
    x = rounding.pipage(Ground.on_paths(problem.packing), y, gradient, Clock())
    assert (np.bincount(net.pairs.node, x, len(net.nodes)) <= net.cache).all()
    assert tiny.gain(named(net, x.astype(float))) >= tiny.gain(named(net, y)) - 1e-12


@pytest.mark.parametrize("seed", range(10))
def test_algorithm_2_fills_the_cache_exactly_with_the_given_marginals(seed):
    rng = np.random.default_rng(seed)
    marginals = np.mean([rng.permutation(9) < 4 for _ in range(7)], axis=0)
    reached = np.zeros(9)
    for probability, items in (support := distribution(marginals)):
        assert len(items) == 4
        reached[items] += probability
    assert reached == pytest.approx(marginals) and len(support) <= 9


def test_the_rounding_example_of_appendix_l():
    y = np.array([0.3, 0.5, 0.1, 0.8, 0.4, 0.3])
    assert (np.flatnonzero(rounding.at_offset(np.zeros(6), y, 0.35)) + 1).tolist() == [2, 4, 6]


def test_lemma_2_samples_keep_marginals_cache_sizes_and_flows():
    tiny, draws = Tiny(2, items=4, requests=10), 600
    net, rng = tiny.instance(), np.random.default_rng(0)
    y = named(net, rng.random(len(net.pairs)))
    table = pd.DataFrame([(*pair, p) for pair, p in y.items()], columns=["node", "item", "probability"])
    counts, load = Counter(), Counter()
    for seed in range(draws):
        x = {(row.node, row.item): 1 for row in co.sample(net, table, seed).itertuples()}
        assert all(abs(tiny.stored(x)[v] - room) < 1 for v, room in tiny.stored(y).items())
        counts.update(x)
        load.update(tiny.loads(x))
    assert {pair: counts[pair] / draws for pair in y} == pytest.approx(y, abs=0.07)
    assert {link: load[link] / draws for link in tiny.loads(y)} == pytest.approx(tiny.loads(y), abs=0.25)


def test_swap_rounding_keeps_marginals_and_sizes_and_correlates_negatively():
    node, rng = np.array([0, 0, 0, 0, 1, 1]), np.random.default_rng(0)
    vertices = [np.array(vertex) for vertex in ([0, 1, 4], [2, 3, 4], [0, 2, 5], [0, 1])]
    draws = np.array([rounding.swap(node, vertices, rng) for _ in range(2000)])
    marginals = np.array([3, 2, 2, 1, 2, 1]) / 4
    assert draws.mean(axis=0) == pytest.approx(marginals, abs=0.04)
    assert (draws[:, :4].sum(axis=1) == 2).all() and (draws[:, 4:].sum(axis=1) <= 1).all()
    for a, b in product(range(6), repeat=2):
        assert a == b or (draws[:, a] & draws[:, b]).mean() <= marginals[a] * marginals[b] + 0.04
