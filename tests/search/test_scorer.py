"""Fast scoring against `assess`, which reads no program, and against sums over all placements."""

import itertools
import math

import numpy as np
import pytest
from sampling import long_case

import cacheopt as co
from cacheopt.instance import Placement, Solution
from cacheopt.models.assessment import assess

ITEMS = ["i", "j", "k"]
SIMILAR = {"item": ["i", "j"], "by": ["j", "k"], "cost": [0.5, 1.5]}


def network(seed, capacity=60.0):
    rng = np.random.default_rng(seed)
    return co.Instance.from_tables(
        {"node": list("abcst"), "cache": [2, 3, 2, 0, 0], "cache_price": rng.uniform(0.5, 3, 5)},
        {"source": list("abcac"), "target": list("bcsct"), "cost": rng.uniform(1, 4, 5) * [1, 1, 1, 3, 1]}
        | {"capacity": capacity},
        {"item": ITEMS, "server": ["s", "t", "s"], "size": [1, 2, 1]},
        {"item": ITEMS * 2, "node": list("aaabbc"), "rate": rng.uniform(1, 5, 6), "day": list("xyxyxy")},
    )


def limited(objective, *limits, **choices):
    return lambda net: co.Problem(net, objective, [co.CacheCapacity(), *limits], **choices)


IN_CLOSED_FORM = {
    "gain": co.CachingGain,
    "fair by request": lambda net: co.Fair(net, alpha=2),
    "fractional": lambda net: co.Fair(net, placement="fractional"),
    "nearest": lambda net: co.CachingGain(net, routing="nearest"),
    "source": lambda net: co.CachingGain(net, routing="source", paths=2),
    "substitutes": limited(co.Gain(), substitutes=SIMILAR),
    "substitutes nearby": limited(co.Gain(), substitutes=SIMILAR, routing="nearest"),
    "sites and rent": limited(co.Gain() - co.OpeningCost(4) - co.Rent(), co.MaxSites(2)),
    "hits": limited(co.Hits(), co.MinHitRatio(0.4), co.Pinned([("b", "i")]), co.Forbidden([("a", "k")])),
    "own Pyomo": limited(co.Minimize(lambda m: m.cost[1] + m.cost[4] + m.stored["a"]), lambda m: m.copies["i"] <= 1),
    "links": limited(co.Gain(), co.LinkCapacity(0.1), co.CacheBudget(5)),
    "mean of days": limited(co.Gain(), scenarios=co.Scenarios("day")),
}
SAMPLED = {
    "queues": co.Kelly,
    "fair by item": lambda net: co.Fair(net, alpha=2, per="item"),
    "upright utility": lambda net: co.Fair(net, alpha=0.5, per="user"),
    "elastic": lambda net: co.Elastic(net, rent="quadratic"),
    "peak": limited(co.PeakUtilisation()),
    "worst day": limited(co.Gain(), scenarios=co.Scenarios("day", score="worst")),
    "tail of days": limited(co.Gain() - co.OpeningCost(2), scenarios=co.Scenarios("day", score="cvar", tail=0.7)),
}
PROBLEMS = IN_CLOSED_FORM | SAMPLED
QUICK = ("gain", "sites and rent", "fair by request")


def assessed(problem, scorer, x):
    return assess(problem, problem.routed(Solution(Placement.of(scorer.node, scorer.item, x))))


def setting(x, copy, value):
    changed = x.copy()
    changed[copy] = value
    return changed


def all_placements(count):
    return np.array(list(itertools.product([False, True], repeat=count)))


@pytest.mark.parametrize("seed", [0, *map(long_case, range(1, 6))])
@pytest.mark.parametrize("name", PROBLEMS)
def test_whole_copies_score_as_in_a_result(name, seed):
    problem = PROBLEMS[name](network(seed))
    scorer, rng = co.Scorer(problem), np.random.default_rng(seed)
    better = 1 if problem.objective.maximize else -1
    for share in (0.0, 0.3, 0.7):
        x = scorer.start() | (rng.random(len(scorer)) < share)
        exact, gains, fits = assessed(problem, scorer, x), scorer.gains(x), scorer.fits(x)
        assert scorer.objective(x) == pytest.approx(exact.value, abs=1e-9)
        assert scorer.feasible(x) == (not exact.faults)
        for copy in range(len(scorer)):
            flipped = assessed(problem, scorer, setting(x, copy, not x[copy]))
            difference = exact.value - flipped.value if x[copy] else flipped.value - exact.value
            assert gains[copy] == pytest.approx(better * difference, abs=1e-8)
            assert exact.faults or fits[copy] == (not x[copy] and not flipped.faults)


@pytest.mark.long
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_best_array_is_the_optimum(name):
    problem = PROBLEMS[name](network(0)).with_placement("integer")
    scorer = co.Scorer(problem)
    feasible = filter(scorer.feasible, all_placements(len(scorer)))
    best = (max if problem.objective.maximize else min)(feasible, key=scorer.objective)
    verdict = co.certify(problem, scorer.placement(best), gap=1e-7)
    assert verdict.status == "optimal" and verdict.objective == pytest.approx(scorer.objective(best))
    assert np.array_equal(scorer.array(verdict), best)


@pytest.mark.parametrize("name", [name if name in QUICK else long_case(name) for name in IN_CLOSED_FORM])
def test_the_extension_is_the_mean_over_all_placements(name):
    scorer = co.Scorer(PROBLEMS[name](network(1)))
    y = np.random.default_rng(0).random(len(scorer))
    y[0], y[-1] = 1.0, 0.0
    every = all_placements(len(scorer))
    chance = np.where(every, y, 1 - y).prod(axis=1)
    assert scorer.multilinear(y) == pytest.approx(
        sum(p * scorer.objective(x) for p, x in zip(chance, every, strict=True) if p)
    )
    slopes = [scorer.multilinear(setting(y, k, 1)) - scorer.multilinear(setting(y, k, 0)) for k in range(len(y))]
    assert scorer.gradient(y) == pytest.approx(slopes, abs=1e-8)


def test_without_a_closed_form_it_samples_only_if_asked():
    scorer = co.Scorer(co.Kelly(network(0)))
    with pytest.raises(co.UnsupportedError, match="samples"):
        scorer.gradient(scorer.start())
    empty, one = scorer.start(), setting(scorer.start(), 0, True)
    y, spread = 0.25 * one, scorer.objective(empty) - scorer.objective(one)
    mean = 0.75 * scorer.objective(empty) + 0.25 * scorer.objective(one)
    assert scorer.multilinear(y, samples=400) == pytest.approx(mean, abs=0.1 * spread)
    assert scorer.gradient(y, samples=3, seed=np.random.default_rng(1))[0] == pytest.approx(-spread)


def test_an_unstable_queue_costs_infinitely_much():
    problem = co.Kelly(network(0, capacity=7.0))
    scorer = co.Scorer(problem)
    assert scorer.objective(scorer.start()) == math.inf and not scorer.feasible(scorer.start())
    with pytest.raises(co.InputError, match="finite"):
        scorer.gains(scorer.start())
    x = scorer.array(co.solve(problem))
    needed = [math.isinf(assessed(problem, scorer, setting(x, k, False)).value) for k in range(len(x))]
    assert any(needed) and list(scorer.gains(x) == math.inf) == needed


def test_a_copy_without_an_entry_is_left_out_only_if_that_changes_nothing():
    scorer = co.Scorer(co.CachingGain(network(0), constraints=[co.Forbidden([("a", "i")])]))
    assert scorer.array([("b", "i"), ("t", "i")]).sum() == 1
    with pytest.raises(co.InputError, match="rules out"):
        scorer.array([("a", "i")])


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (co.RateControl, "rates"),
        (lambda net: co.Elastic(net, routing="free"), "routes"),
        (lambda net: co.Kelly(net, routing="nearest"), "routes"),
        (lambda net: co.Fair(net, epsilon=0), "epsilon"),
        (limited(co.Gain(), routing="nearest", placement="coded"), "coded"),
        (limited(co.Gain(), periods=co.Periods("day")), "period"),
        (limited(co.Gain(), lambda m: m.stored["a"] * m.stored["b"] <= 2), "not linear"),
        (limited(co.Gain(), co.MaxThroughput(9)), "on traffic worse"),
        (limited(co.Maximize(lambda m: m.stored["a"] * m.stored["b"])), "no array form"),
    ],
)
def test_what_cannot_be_scored_exactly_is_refused(make, said):
    with pytest.raises(co.UnsupportedError, match=said):
        co.Scorer(make(network(0)))


def test_bad_arrays_are_refused():
    scorer = co.Scorer(co.CachingGain(network(0)))
    ones = np.ones(len(scorer))
    for x, said in (([("a", "i")], "array"), (ones[1:], "array"), (2 * ones, "from 0"), (np.nan * ones, "from 0")):
        with pytest.raises(co.InputError, match=said):
            scorer.multilinear(x)
    with pytest.raises(co.InputError, match="0 or 1"):
        scorer.objective(ones / 2)
