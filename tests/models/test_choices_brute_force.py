"""Each routing × scenarios or periods × part, against brute force."""

import math
import os
import zlib
from itertools import pairwise, product

import pytest
from choices_oracle import DAYS, NODES, ROUTINGS, SPLITS, World
from choices_parts import LIMITS, OBJECTIVES
from limits import SPENT
from sampling import crossed

import cacheopt as co

SEEDS = range(int(os.environ.get("CACHEOPT_SEEDS", "1")))

SPLIT_FLOWS = ("queues", "own variable", "links", "hits", "throughput", "own load")  # free routing may split a request


def refusal(routing, split, part):
    if split == "failures" and part.startswith("fair"):
        return "has not failed"
    if routing == "free" and part in ("fair", "fair items", "cost"):
        return "with free routing, requests share their ways"
    if part == "own variable" and split in ("worst", "cvar", "failures"):
        return "cannot have variables of its own"
    return None


def solved(world, routing, split, part, method="exact", **settings):
    """(the result, the optimum in the sense of its objective)."""
    objective, score = OBJECTIVES.get(part, OBJECTIVES["gain"])
    limit, keeps, on_copies = LIMITS.get(part, (None, lambda _: True, True))

    def holds(use, copies_only=False):
        fits = all(use.stored[v] <= world.cache[v] for v in NODES)
        return fits and ((copies_only and not on_copies) or keeps(use))

    constraints = [co.CacheCapacity(), *filter(None, [limit])]
    problem = co.Problem(world.instance, objective, constraints, **ROUTINGS[routing], **SPLITS[split])
    result = co.solve(problem, method, **{"gap": 1e-6, **settings})
    return problem, result, (1 if objective.maximize else -1) * world.optimum(ROUTINGS[routing], split, score, holds)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("routing", "split", "part"), crossed(ROUTINGS, SPLITS, [*OBJECTIVES, *LIMITS], laps=2))
def test_exact_equals_brute_force(routing, split, part, seed):
    world = World(zlib.crc32(f"{routing} {split} {part} {seed}".encode()))
    if reason := refusal(routing, split, part):
        with pytest.raises(co.UnsupportedError, match=reason):
            solved(world, routing, split, part)
        return
    problem, result, optimum = solved(world, routing, split, part)
    if routing == "free" and part in SPLIT_FLOWS:  # then ways that are not split are only some of the solutions
        sign = 1 if result.maximize else -1
        if math.isinf(optimum) and result.objective is None:
            assert result.status == "infeasible"
            return
        assert sign * (result.bound - optimum) >= -1e-6
        assert co.certify(problem, result, **SPENT).objective == pytest.approx(result.objective)
    elif math.isinf(optimum):
        assert result.status == "infeasible"
    else:
        assert result.status == "optimal"
        assert result.objective == pytest.approx(optimum, rel=2e-6, abs=1e-6)
        assert co.certify(problem, result.placement, gap=1e-6).objective == pytest.approx(optimum, rel=4e-6, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("routing", "split"), crossed(["fixed", "source", "nearest"], ["mean", "periods"]))
@pytest.mark.parametrize("percentile", [50, 100])
def test_percentile_bill_equals_brute_force(routing, split, percentile, seed):
    world, choice = World(seed + percentile), ROUTINGS[routing]
    fitting = [
        held
        for held in world.placements()
        if all(world.uses(held, 1, choice)[0].stored[v] <= world.cache[v] for v in NODES)
    ]
    uses = {(held, day): world.uses(held, day, choice) for held in fitting for day in DAYS}
    billed = min if percentile == 50 else max
    optimum = min(
        sum(data["cost"] * billed(one.load[u, v], two.load[u, v]) for u, v, data in world.graph.edges(data=True))
        for first, second in (product(fitting, repeat=2) if split == "periods" else zip(fitting, fitting, strict=True))
        for one, two in product(uses[first, 1], uses[second, 2])
    )
    cases = {"periods": co.Periods("day")} if split == "periods" else {"scenarios": co.Scenarios("day")}
    problem = co.Problem(world.instance, co.PercentileBill(percentile), [co.CacheCapacity()], **choice, **cases)
    result = co.solve(problem, gap=1e-7)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, abs=1e-6))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("routing", "split"), crossed(["fixed", "source", "nearest"], ["one", "worst", "periods"]))
def test_admitted_rates_equal_brute_force(routing, split, seed):
    """With a linear utility, the best rates for given ways are a small LP."""
    from scipy.optimize import linprog

    world = World(seed + 7)

    def admitted(use):
        links = list(use.load)
        crossing = [
            [world.size[row[0]] * ((v, u) in pairwise(way)) for row, way in zip(use.rows, use.ways, strict=True)]
            for u, v in links
        ]
        room = [0.2 * world.graph.edges[link]["capacity"] for link in links]
        bounds = [(0, row[2]) for row in use.rows]
        return -linprog([-1] * len(bounds), crossing or None, room or None, bounds=bounds).fun

    def fits(use, copies_only=False):
        return all(use.stored[v] <= min(world.cache[v], v in "ab") for v in NODES)

    net = world.instance.changed(cache={v: min(world.cache[v], v in "ab") * 1 for v in NODES})
    limits = [co.CacheCapacity(), co.LinkCapacity(0.2)]
    result = co.solve(co.Problem(net, co.RateUtility(0, 0), limits, **ROUTINGS[routing], **SPLITS[split]), gap=1e-7)
    optimum = world.optimum(ROUTINGS[routing], split, admitted, fits)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-6))
