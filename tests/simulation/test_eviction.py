"""The compiled policies against plain Python written from their papers."""

from collections import Counter, OrderedDict

import numpy as np
import pandas as pd
import pytest
from limits import SPENT

import cacheopt as co


def clock(items, room):
    held = OrderedDict()
    for item in items:
        yield item in held
        while item not in held and len(held) == room:
            oldest, used = held.popitem(last=False)
            if used:
                held[oldest] = False
        held[item] = item in held


def sieve(items, room):
    queue, visited, hand = [], set(), 0
    for item in items:
        yield item in queue
        if item in queue:
            visited.add(item)
            continue
        if len(queue) == room:
            while queue[hand] in visited:
                visited.remove(queue[hand])
                hand = (hand + 1) % room
            del queue[hand]
            hand %= max(len(queue), 1)
        queue.append(item)


def arc(items, c):
    t1, t2, b1, b2, p = [], [], [], [], 0

    def replace(item):
        from_first = t1 and (len(t1) > p or (item in b2 and len(t1) == p) or not t2)
        b1.append(t1.pop(0)) if from_first else b2.append(t2.pop(0))

    for item in items:
        yield item in t1 or item in t2
        if item in b1 or item in b2:
            p = min(c, p + max(len(b2) / len(b1), 1)) if item in b1 else max(0, p - max(len(b1) / len(b2), 1))
            replace(item)
        elif item not in t1 and item not in t2:
            if len(t1) + len(b1) == c:
                (b1.pop(0), replace(item)) if b1 else t1.pop(0)
            elif (total := len(t1 + t2 + b1 + b2)) >= c:
                del b2[: total == 2 * c]
                replace(item)
            t1.append(item)
            continue
        next(queue for queue in (t1, t2, b1, b2) if item in queue).remove(item)
        t2.append(item)


def s3_fifo(items, room):
    small, main, ghosts, uses, warm = [], [], [], {}, False
    for item in items:
        yield item in uses
        if item in uses:
            uses[item] = min(uses[item] + 1, 3)
            continue
        returning, ghosts = item in ghosts, [ghost for ghost in ghosts if ghost != item]
        while len(uses) == room:
            warm, queue = True, main if len(main) > 0.9 * room or not small else small
            while queue and uses[queue[0]] >= (1 if queue is main else 2):
                main.append(queue.pop(0))
                uses[main[-1]] = uses[main[-1]] - 1 if queue is main else 0
            if queue:
                del uses[gone := queue.pop(0)]
                ghosts = [*ghosts, gone][-int(0.9 * room) :] if queue is small else ghosts
        (main if returning or (not warm and len(small) >= room // 10 > 0) else small).append(item)
        uses[item] = 0


def by_rank(rank, refuse):
    def policy(items, room):
        held, count, last = set(), Counter(), {}
        for now, item in enumerate(items):
            yield item in held
            count[item], last[item] = (count[item] if item in held or rank == "all" else 0) + 1, now
            held.add(item)
            if len(held) > room:
                ahead = [*items[now + 1 :], *sorted(held, key=last.get, reverse=True)]
                key = (lambda i, a=ahead: -a.index(i)) if rank == "future" else (lambda i: (count[i], last[i]))
                held.remove(min(held if refuse else held - {item}, key=key))

    return policy


def second_request(items, room):
    held, seen = [], set()
    for item in items:
        yield item in held
        held = [*(other for other in held if other != item), *[item] * (item in seen)][-room:]
        seen.add(item)


REFERENCES = [
    ("clock", {}, clock),
    ("sieve", {}, sieve),
    ("arc", {}, arc),
    ("s3-fifo", {}, s3_fifo),
    ("perfect-lfu", {}, by_rank("all", True)),
    ("lfu", {"refuse": True}, by_rank("held", True)),
    ("belady", {}, by_rank("future", False)),
    ("second-request", {}, second_request),
]


@pytest.mark.parametrize("room", [2, 7, 20])
@pytest.mark.parametrize(("policy", "options", "reference"), REFERENCES)
def test_one_cache_hit_for_hit(policy, options, reference, room, line):
    rng = np.random.default_rng(room)
    items = [str(item) for item in (rng.zipf(1.2, 600) + np.arange(600) // 150 * 5) % 60]
    net = line([room], dict.fromkeys(items, 1))
    run = co.simulate(net, policy, log=pd.DataFrame({"item": items}), duration=600, samples=600, **options)
    assert run.history["hits"].tolist() == list(reference(items, room))


@pytest.mark.parametrize(
    "policy", ["clock", "sieve", "arc", "s3-fifo", "perfect-lfu", "belady", "prob-cache", "hash-routing"]
)
def test_unequal_sizes_never_overfill_and_the_nodes_add_up(policy):
    tables = co.scenario("gain/geant", items=40, requests=300).tables()
    tables["items"]["size"] = np.random.default_rng(0).uniform(0.1, 2.5, 40)
    net = co.Instance.from_tables(**tables)
    run = co.simulate(net, policy, duration=60, samples=30)
    assert co.certify(co.CachingGain(net), run.placement, **SPENT).status != "infeasible"
    assert run.nodes["hits"].sum() == run.hits > 0
    assert run.summary.loc["byte_hit_ratio", "mean"] > 0 and (run.nodes["byte_hits"] <= run.nodes["bytes"]).all()


def test_random_replacement_that_may_refuse(line, covers):
    """With one slot either rule holds an item for its share of the time, but a refusal halves the changes."""
    log = pd.DataFrame({"item": list("abb") * 6000})
    covers(co.simulate(line([1], {"a": 1, "b": 1}), "rr", log=log, refuse=True), "hit_ratio", 3 / 7)
    assert co.simulate(line([1], {"a": 1, "b": 1}), "rr", log=log).hit_ratio == pytest.approx(1 / 3)


def test_prob_cache_stores_with_the_published_chances(line):
    """Each item is asked for twice. The far cache stores with 2/10 × (1/2)², and the near one with 2/10."""
    items = np.repeat(np.arange(20_000), 2)
    run = co.simulate(line([1, 1], {"0": 1}), "prob-cache", log=pd.DataFrame({"item": items}))
    assert (run.nodes["hits"][:2] / 20_000).tolist() == pytest.approx([0.2, 0.8 * 0.05], abs=0.008)


def test_hash_routing_keeps_one_copy_and_pays_for_the_detour():
    net = co.Instance.from_tables(
        {"node": ["user", "side", "server"], "cache": [0, 5, 0]},
        {"source": ["server", "side"], "target": ["user", "user"], "cost": [10, 3]},
        {"item": ["a"], "server": ["server"]},
        {"item": ["a"], "node": ["user"], "rate": [1]},
    )
    run = co.simulate(net, "hash-routing", log=pd.DataFrame({"item": ["a"] * 4}), duration=1)
    assert (run.hits, run.cost) == (3, pytest.approx(3 + 3 + 10 + 3 * 3))
    spread = co.simulate(co.scenario("gain/grid"), "hash-routing", duration=20).placement
    assert spread["item"].is_unique and spread["node"].nunique() > 60


def test_pinned_copies_leave_the_rest_to_the_policy(line):
    log = pd.DataFrame({"item": list("abbcac")})
    run = co.simulate(line([2], dict.fromkeys("abc", 1)), "lru", log=log, pinned=[("n0", "a")], duration=6, samples=6)
    assert run.history["hits"].tolist() == [1, 0, 1, 0, 1, 1]


def test_a_large_log_is_measured_alike_without_its_rows(line, monkeypatch):
    log = pd.DataFrame({"item": np.random.default_rng(0).zipf(1.3, 5000) % 300})
    full = co.simulate(line([5, 9], {"1": 1}), log=log, warm_up=100)
    monkeypatch.setattr("cacheopt.simulation.running.MANY_ROWS", 10)
    lean = co.simulate(line([5, 9], {"1": 1}), log=log, warm_up=100)
    measured = ["gain", "cost", "hit_ratio", "byte_hit_ratio", "fair_utility"]
    assert lean.summary["mean"][measured].tolist() == pytest.approx(full.summary["mean"][measured].tolist())
    assert list(lean.summary.index) == list(full.summary.index)


@pytest.mark.parametrize(("caches", "error"), [([20], 0.005), ([10, 30], 0.02), ([15, 15, 15], 0.02)])
def test_che_on_a_line(caches, error, line):
    net = line(caches, {f"i{rank}": rank**-0.8 for rank in range(1, 301)})
    run = co.simulate(net, "lru", duration=30_000, warm_up=500)
    assert co.che(net)["hit_ratio"][: len(caches)].tolist() == pytest.approx(
        run.nodes["hit_ratio"][:-1].tolist(), abs=error
    )


@pytest.mark.parametrize("name", ["gain/grid", "gain/balanced-tree", "gain/geant"])
def test_che_on_a_network(name):
    net = co.scenario(name, items=300, requests=2000, cache=10)
    run, estimate = co.simulate(net, "lru", duration=300, warm_up=50), co.che(net).attrs
    assert (estimate["hit_ratio"], estimate["gain"]) == pytest.approx((run.hit_ratio, run.gain), rel=0.06)
