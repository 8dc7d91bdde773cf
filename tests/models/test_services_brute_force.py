"""Substitutes, resources, rules on who answers, and coded placements × routing × scenarios or periods × limit."""

import math
import os
import zlib
from itertools import product

import pytest
from choices_oracle import ITEMS, NODES, ROUTINGS, SPLITS
from choices_parts import LIMITS, OBJECTIVES
from limits import AMPLE, SPENT
from sampling import crossed
from services_oracle import CodedProgram, EdgeWorld

import cacheopt as co

SEEDS = range(int(os.environ.get("CACHEOPT_SEEDS", "1")))
OWN_WAYS = [name for name in ROUTINGS if name != "free"]
CPU = co.MaxUse("cpu", "cpu_limit")


def keeps_cpu(use):
    return all(use.cpu[v] <= use.world.cpu_limit[v] for v in NODES)


def sessions(m):
    """Whatever their rates, b and c answer one request each at most."""
    return [sum(m.answers[r, v] for r in m.requests) <= 1 for v in "bc"]


def faithful(m):
    """The share of the requests that get the very item which they ask for."""
    return sum(m.rate[r] * m.answers_with[r, v, m.item[r]] for r in m.requests for v in m.options[r])


def is_faithful(use):
    return sum(row[2] for row, (_, by) in zip(use.rows, use.answers, strict=True) if by == row[0])


SCORES = {name: OBJECTIVES[name] for name in ("gain", "fair", "queues", "opening", "hit count", "own variable")} | {
    "cost": (co.Congestion("linear"), lambda use: -sum(r[2] * c for r, c in zip(use.rows, use.cost, strict=True))),
    "own answers": (co.Gain() + 2 * co.Maximize(faithful), lambda use: sum(use.gain) + 2 * is_faithful(use)),
}
KEPT = {f"limit on {name}": LIMITS[name] for name in ("links", "hits", "cost", "throughput", "sites")} | {
    "sessions": (sessions, lambda use: all([v for v, _ in use.answers].count(v) <= 1 for v in "bc"), False),
}
FEATURES = ["substitutes", "use", "both"]


def stated(feature, routing, split, part, seed):
    """(the problem, its optimum)."""
    world = EdgeWorld(zlib.crc32(f"{feature} {routing} {split} {part} {seed}".encode()), feature != "use")
    objective, score = SCORES.get(part, SCORES["gain"])
    limit, keeps, on_copies = KEPT.get(part, (None, lambda _: True, True))

    def holds(use, copies_only=False):
        if not all(use.stored[v] <= world.cache[v] for v in NODES):
            return False
        return (
            (not on_copies or keeps(use)) if copies_only else keeps(use) and (feature == FEATURES[0] or keeps_cpu(use))
        )

    limits = [co.CacheCapacity(), *filter(None, [limit, None if feature == "substitutes" else CPU])]
    choices = ROUTINGS[routing] | SPLITS[split] | {"substitutes": world.table}
    problem = co.Problem(world.instance, objective, limits, **choices)
    return problem, (1 if objective.maximize else -1) * world.optimum(ROUTINGS[routing], split, score, holds)


def is_refused(split, part):
    return (split == "failures" and part == "fair") or (
        part == "own variable" and split in ("worst", "cvar", "failures")
    )


def assert_optimal(problem, optimum):
    result = co.solve(problem, "exact", gap=1e-6, **AMPLE)
    if math.isinf(optimum):
        assert result.status == "infeasible"
        return
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-6, abs=1e-6))
    assert co.certify(problem, result, **SPENT).objective == pytest.approx(result.objective, abs=1e-9)
    assert co.certify(problem, result.placement, gap=1e-6).objective == pytest.approx(optimum, rel=4e-6, abs=1e-6)


def assert_bracketed(problem, optimum):
    result, sign = co.solve(problem, "decomposition", work_limit=1), 1 if problem.objective.maximize else -1
    if math.isinf(optimum):
        assert result.objective is None
        return
    slack = 1e-6 * max(abs(optimum), 1)
    assert sign * result.objective - slack <= sign * optimum <= sign * result.bound + slack


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("feature", "split", "part"), crossed(FEATURES, SPLITS, [*SCORES, *KEPT]))
def test_the_model_and_the_program_against_brute_force(feature, split, part, seed):
    routing = OWN_WAYS[(zlib.crc32(f"{feature} {split} {part}".encode()) + seed) % len(OWN_WAYS)]
    if is_refused(split, part):
        with pytest.raises(co.UnsupportedError):
            co.solve(stated(feature, routing, split, part, seed)[0])
        return
    problem, optimum = stated(feature, routing, split, part, seed)
    assert_optimal(problem, optimum)
    assert_bracketed(problem, optimum)


def limit_hits(lp):
    for sums in lp.cases:
        lp.at_most({key: 0.45 * rate - sums["hits"][key] for key, rate in sums["rate"].items()}, 0)


def limit_budget(lp):
    for period in lp.periods:
        lp.at_most({("x", period, v, i): lp.world.size[i] for v, i in product(NODES, ITEMS)}, 1.3)


def limit_sites(lp):
    for period in lp.periods:
        lp.whole |= {("open", period, v) for v in NODES}
        lp.at_most({("open", period, v): 1 for v in NODES}, 1)
        for v, i in product(NODES, ITEMS):
            lp.at_most({("x", period, v, i): 1, ("open", period, v): -1}, 0)


CODED = {
    "gain": (None, lambda lp: None),
    "hit count": (None, lambda lp: None),
    "use": (CPU, lambda lp: lp.limit_each("cpu", lp.world.cpu_limit.get)),
    "throughput": (co.MaxThroughput(4.5), lambda lp: lp.limit_each("served", lambda _: 4.5)),
    "cost": (co.MaxRequestCost(7), lambda lp: lp.limit_each("cost", lambda _: 7)),
    "links": (
        co.LinkCapacity(0.5),
        lambda lp: lp.limit_each("load", lambda *link: 0.5 * lp.world.graph.edges[link]["capacity"]),
    ),
    "hits": (co.MinHitRatio(0.45), limit_hits),
    "budget": (co.CacheBudget(1.3), limit_budget),
    "sites": (co.MaxSites(1), limit_sites),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("routing", "split", "part"), crossed(["nearest", "reach"], SPLITS, CODED))
def test_a_coded_placement_against_a_linear_program(routing, split, part, seed):
    world = EdgeWorld(zlib.crc32(f"coded {routing} {split} {part} {seed}".encode()), with_substitutes=False)
    lp, (limit, state) = CodedProgram(world, ROUTINGS[routing], split), CODED[part]
    state(lp)
    objective, limits = co.Hits() if part == "hit count" else co.Gain(), [co.CacheCapacity(), *filter(None, [limit])]
    problem = co.Problem(world.instance, objective, limits, placement="coded", **ROUTINGS[routing], **SPLITS[split])
    optimum = lp.optimum("hits" if part == "hit count" else "gain")
    assert_optimal(problem, optimum)
    assert_bracketed(problem, optimum)
