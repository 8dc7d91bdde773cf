import pytest
from oracle import Tiny, held

import cacheopt as co

SCORES = {
    co.CachingGain: Tiny.gain,
    co.Fair: lambda tiny, y: tiny.fair(y, 1, 0.001, "request"),
    co.Kelly: lambda tiny, y: -tiny.queues(y, lambda rho, _: rho / (1 - rho)),
}


@pytest.mark.parametrize("preset", SCORES)
@pytest.mark.parametrize("seed", range(8))
def test_lazy_greedy_equals_plain_greedy(preset, seed):
    tiny, score, y = Tiny(seed, nodes=6, items=5, requests=15), SCORES[preset], {}
    while free := [
        (v, i) for v in tiny.nodes for i in tiny.items if (v, i) not in y and tiny.stored(y)[v] < tiny.cache[v]
    ]:
        y[max(free, key=lambda pair: score(tiny, y | {pair: 1}))] = 1
    assert score(tiny, held(co.solve(preset(tiny.instance()), "greedy"))) == pytest.approx(score(tiny, y))


def test_random_fills_the_caches_and_follows_the_seed():
    problem = co.CachingGain(co.scenario("gain/cycle"))
    first, again, other = (co.solve(problem, "random", seed=seed) for seed in (1, 1, 2))
    assert held(first) == held(again) != held(other)
    assert (first.caches["stored"] == first.caches["cache"]).all()
