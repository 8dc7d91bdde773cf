"""Policies that store what passes by, against closed forms and plain Python."""

import math
from collections import defaultdict
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from own_lru import OwnLru

import cacheopt as co

ITEMS = [f"i{k}" for k in range(30)]
ZIPF = {item: 1 / (rank + 1) for rank, item in enumerate(ITEMS)}


def trace(length, seed=0):
    weights = np.array(list(ZIPF.values()))
    return np.random.default_rng(seed).choice(ITEMS, length, p=weights / weights.sum()).tolist()


def replayed(net, policy, items, **options):
    """One request a window, so that the history tells each one's fate."""
    log = pd.DataFrame({"item": items})
    return co.simulate(net, policy, log=log, duration=len(items), samples=len(items), **options)


def contents(run):
    return set(zip(run.placement["node"], run.placement["item"], strict=True))


@pytest.mark.parametrize("policy", ["lru", "lfu", "fifo", "random-replacement"])
def test_theorem_2_star(star, covers, policy):
    alpha, far = 0.1, 100
    run = co.simulate(star(alpha, far), policy, duration=1e6, warm_up=100, samples=20, seed=1)
    gain = alpha**2 * far + (1 - alpha) ** 2
    covers(run, "gain", gain, width=0.02)
    covers(run, "cost", alpha * far + 2 - alpha - gain, width=0.02)
    covers(run, "hit_ratio", alpha**2 + (1 - alpha) ** 2, width=0.02)


def test_one_lru_cache_hit_for_hit(line):
    items, cache, hits = trace(1000), [], []
    for item in items:
        hits.append(item in cache)
        cache = [*(other for other in cache if other != item), item][-5:]
    run = replayed(line([5], ZIPF), "lru", items)
    assert run.history["hits"].tolist() == hits
    assert set(run.placement["item"]) == set(cache)


def plain_replication(items, caches, size, eviction, copies):
    """(the links that each response crosses, the final copies). A cache maps items to hits, oldest first."""
    held, crossed = [{} for _ in caches], []
    for item in items:
        found = next((k for k, cache in enumerate(held) if item in cache), len(held))
        crossed.append(found)
        if found < len(held) and eviction != "fifo":
            held[found][item] = held[found].pop(item) + 1
        able = [k for k in range(found) if size[item] <= caches[k]]
        edge = next(k for k, room in enumerate(caches) if room)
        for k in {"all": able, "down": able[-1:], "edge": [edge] if edge in able else []}[copies]:
            while sum(map(size.get, held[k])) + size[item] > caches[k]:
                del held[k][min(held[k], key=held[k].get) if eviction == "lfu" else next(iter(held[k]))]
            held[k][item] = 0
    return crossed, {(f"n{k}", item) for k, cache in enumerate(held) for item in cache}


@pytest.mark.parametrize("eviction", ["lru", "lfu", "fifo"])
@pytest.mark.parametrize(("copies", "name"), [("all", None), ("down", "leave-copy-down"), ("edge", "edge-only")])
def test_a_line_of_caches_with_sizes_request_for_request(line, eviction, copies, name):
    caches, items = [0, 4, 0, 9, 20], trace(400)
    size = {item: 1 + number % 5 for number, item in enumerate(ITEMS)}
    options = {"eviction": eviction} if name else {}
    run = replayed(line(caches, ZIPF, sizes=list(size.values())), name or eviction, items, **options)
    crossed, held = plain_replication(items, caches, size, eviction, copies)
    assert run.history["cost"].to_numpy() == pytest.approx([n * size[i] for n, i in zip(crossed, items, strict=True)])
    assert contents(run) == held


@pytest.mark.parametrize("explore", [False, True])
def test_greedy_is_algorithm_3(line, explore):
    caches, costs, beta, items = [2, 3, 4], [3.0, 1.0, 7.0], 0.05, trace(400)
    z, held, paid = [defaultdict(float) for _ in caches], [set() for _ in caches], []
    for item in items:
        found, further = [*(k for k in range(3) if item in held[k]), 3, 3][:2]
        paid.append(sum(costs[:found]))
        z = [defaultdict(float, {other: value * math.exp(-beta) for other, value in at.items()}) for at in z]
        if explore and found < 3:
            z[found][item] += beta * sum(costs[found:further])
        for k in range(found):
            z[k][item] += beta * sum(costs[k:found])
            held[k] = set(sorted(z[k], key=z[k].get)[-caches[k] :])
    run = replayed(line(caches, ZIPF, costs=costs), "greedy-path-replication", items, beta=beta, explore=explore)
    assert run.history["cost"].to_numpy() == pytest.approx(paid)
    assert contents(run) == {(f"n{k}", item) for k in range(3) for item in held[k]}


def test_greedy_evicts_only_for_an_item_worth_more_than_all_that_make_way(line):
    net = line([2], {"rare": 1, "often": 1, "big": 1}, sizes=[1, 1, 2])
    options = {"beta": 1e-9, "explore": True}
    start = ["often"] * 3 + ["rare"]
    assert contents(replayed(net, "grd", start + ["big"] * 2, **options)) == {("n0", "rare"), ("n0", "often")}
    assert contents(replayed(net, "grd", start + ["big"] * 4, **options)) == {("n0", "big")}


@pytest.mark.parametrize("policy", ["fifo", "random-replacement", "lru"])
def test_stationary_hit_ratio_of_one_cache(line, covers, policy):
    """FIFO and random replacement hold (a, b) in proportion to p(a) p(b); LRU with p(a) p(b) / (1 − p(a))."""
    chance = {"a": 0.6, "b": 0.25, "c": 0.1, "d": 0.05}
    states = list(permutations(chance.values(), 2))
    weights = [a * b / (1 - a if policy == "lru" else 1) for a, b in states]
    run = co.simulate(line([2], chance), policy, duration=3e5, warm_up=100, samples=20, seed=1)
    covers(run, "hit_ratio", np.average([a + b for a, b in states], weights=weights), width=0.01)


def test_an_own_lru_equals_the_compiled_one():
    net = co.scenario("gain/geant", seed=1)
    own, compiled = (co.simulate(net, policy, duration=50, samples=10) for policy in (OwnLru, "lru"))
    pd.testing.assert_frame_equal(own.history, compiled.history)
    assert contents(own) == contents(compiled)


def test_an_own_policy_gets_its_options_and_the_cost_so_far(star):
    class Dear(co.Policy):
        def __init__(self, least):
            self.least = least

        def on_miss(self, item, cost, time):
            if cost >= self.least and self.fits(item):
                self.store(item)

    assert contents(co.simulate(star(0.1, 100), Dear, least=100, duration=200, samples=1)) == {("v", "2")}
    with pytest.raises(co.InputError, match="Dear cannot be made with these options"):
        co.simulate(star(0.1, 100), Dear)


def test_an_own_policy_cannot_overfill_its_cache(star):
    class Hoard(co.Policy):
        def on_miss(self, item, cost, time):
            self.store(item)

    with pytest.raises(co.InputError, match=r"Hoard stores '.' at 'v' without room"):
        co.simulate(star(0.5, 2), Hoard, duration=100)
