"""Every objective crossed with every constraint: the model and the program against brute force."""

import math
from collections import Counter
from copy import copy

import numpy as np
import pandas as pd
import pyomo.core as pyo
import pytest
from oracle import Tiny, erlang_c, held
from sampling import crossed, seeds
from scipy.optimize import linprog

import cacheopt as co
from cacheopt.clock import Clock
from cacheopt.instance import Placement, Solution
from cacheopt.models.assessment import assess
from cacheopt.program.build import translate


def mmk_size(rho, _):
    return rho + erlang_c(rho, 3) * (rho / 3) / (1 - rho / 3)


def with_servers(tiny, y, cost):
    load = tiny.loads(y)
    offered = [load[link] / tiny.capacity[link] for link in tiny.links]
    return math.inf if max(offered) >= 3 else sum(cost(a, None) for a in offered)


def length_cost(cost):
    return lambda rho, _: sum(cost(n) * (1 - rho) * rho**n for n in range(700 if rho else 1))


def total_rate(tiny):
    return sum(rate for _, _, rate in tiny.requests)


def sites(y):
    return {v for v, _ in y}


OBJECTIVES = {
    "gain": (co.Gain(), Tiny.gain),
    "fair-request": (co.FairGain(2, 0.1), lambda t, y: t.fair(y, 2, 0.1, "request")),
    "fair-item": (co.FairGain(1, 0.001, "item"), lambda t, y: t.fair(y, 1, 0.001, "item")),
    "fair-user": (co.FairGain(0.5, per="user"), lambda t, y: t.fair(y, 0.5, 0, "user")),
    "queue-size": (co.QueueCost(), lambda t, y: t.queues(y, lambda rho, _: rho / (1 - rho))),
    "delay": (co.QueueDelay(), lambda t, y: t.queues(y, lambda rho, _: rho / (1 - rho)) / total_rate(t)),
    "queue-delays": (co.QueueCost("queue-delays"), lambda t, y: t.queues(y, lambda rho, mu: 1 / mu / (1 - rho))),
    "load": (co.QueueCost("load"), lambda t, y: t.queues(y, lambda rho, _: rho)),
    "md1": (co.QueueCost("md1"), lambda t, y: t.queues(y, lambda rho, _: rho * (2 - rho) / (2 - 2 * rho))),
    "mmk": (co.QueueCost(servers=3), lambda t, y: with_servers(t, y, mmk_size)),
    "erlang-c": (co.QueueCost("erlang-c", 3), lambda t, y: with_servers(t, y, lambda a, _: erlang_c(a, 3))),
    "length": (
        co.QueueLengthCost(lambda n: n * n),
        lambda t, y: t.queues(y, lambda rho, _: rho * (1 + rho) / (1 - rho) ** 2),
    ),
    "peak": (co.PeakUtilisation(), lambda t, y: max(t.loads(y)[e] / t.capacity[e] for e in t.links)),
    "elastic": (co.Congestion() + co.Rent(), Tiny.elastic),
    "profit": (
        co.Gain() - 0.1 * co.Rent("quadratic"),
        lambda t, y: t.gain(y) - 0.1 * sum(t.price[v] * room**2 for v, room in t.stored(y).items()),
    ),
    "own-link-cost": (
        co.LinkCost(lambda load: pyo.exp(load / 2)),
        lambda t, y: sum(math.exp(t.loads(y)[e] / 2) for e in t.links),
    ),
    "own-objective": (
        co.Minimize(lambda m: sum(m.cost[r] ** 2 for r in m.requests)),
        lambda t, y: sum(t.request_cost(request, y) ** 2 for request in t.requests),
    ),
    "hits": (co.Hits(), lambda t, y: t.hit_ratio(y) * total_rate(t)),
    "opening": (co.Gain() - co.OpeningCost(1.7), lambda t, y: t.gain(y) - 1.7 * len(sites(y))),
    "own-gain": (co.Maximize(lambda m: m.gain[1]), lambda t, y: t.gain_rate(t.requests[0], y) / t.requests[0][2]),
}


def some_copy(tiny, number):
    return sorted((v, i) for v in tiny.nodes for i in tiny.items if v not in tiny.servers[i] and tiny.cache[v])[number]


def first_requested(tiny):
    item, path, _ = tiny.requests[0]
    return path[0], item


def today(tiny):
    return {some_copy(tiny, 0), some_copy(tiny, -1)}


def busiest(tiny):
    return max(tiny.links, key=tiny.loads({}).__getitem__)


def copies(y):
    return Counter(item for _, item in y)


THROUGHPUT = 2.937
# name → (the part, whether a placement satisfies it)
CONSTRAINTS = {
    "none": (lambda t: co.CacheCapacity(), lambda t, y: True),
    "links": (
        lambda t: co.LinkCapacity(0.7),
        lambda t, y: all(f <= 0.7 * t.capacity[e] for e, f in t.loads(y).items()),
    ),
    "budget": (lambda t: co.CacheBudget(2), lambda t, y: sum(t.stored(y).values()) <= 2),
    "pinned": (lambda t: co.Pinned([some_copy(t, 1)]), lambda t, y: some_copy(t, 1) in y),
    "forbidden": (lambda t: co.Forbidden([first_requested(t)]), lambda t, y: first_requested(t) not in y),
    "least": (lambda t: co.Copies(least=2, items="i2"), lambda t, y: copies(y)["i2"] >= 2),
    "most": (lambda t: co.Copies(most=1), lambda t, y: max(copies(y).values(), default=0) <= 1),
    "hits": (lambda t: co.MinHitRatio(0.8), lambda t, y: t.hit_ratio(y) >= 0.8),
    "request-cost": (
        lambda t: co.MaxRequestCost(3.3),
        lambda t, y: all(t.request_cost(r, y) <= 3.3 for r in t.requests),
    ),
    "changes": (lambda t: co.MaxChanges(today(t), 2), lambda t, y: len(today(t) ^ set(y)) <= 2),
    "fetch": (lambda t: co.MaxFetch(today(t), 1.7), lambda t, y: sum(t.size[i] for _, i in set(y) - today(t)) <= 1.7),
    "sites": (lambda t: co.MaxSites(2), lambda t, y: len(sites(y)) <= 2),
    "throughput": (lambda t: co.MaxThroughput(THROUGHPUT), lambda t, y: max(t.served(y).values()) <= THROUGHPUT),
    "use": (lambda t: co.MaxUse("sent", THROUGHPUT), lambda t, y: max(t.served(y).values()) <= THROUGHPUT),
    "rewards-misses": (
        lambda t: lambda m: m.link_load[busiest(t)] >= 0.6137 * t.loads({})[busiest(t)],
        lambda t, y: t.loads(y)[busiest(t)] >= 0.6137 * t.loads({})[busiest(t)],
    ),
}


def assert_optimal(result, values, tiny, score, holds):
    finite = [value for value in values if math.isfinite(value)]
    if not finite:
        assert (result.status, result.objective) == ("infeasible", None)
        return
    best = max(finite) if result.maximize else min(finite)
    assert result.status == "optimal", result
    assert result.objective == pytest.approx(best, rel=2e-6, abs=1e-300)
    assert (result.bound - best) * (1 if result.maximize else -1) >= -1e-9 * abs(best)
    assert score(tiny, held(result)) == pytest.approx(result.objective, rel=1e-9, abs=1e-300)
    assert holds(tiny, held(result))


@pytest.mark.parametrize(("objective", "constraint"), crossed(OBJECTIVES, CONSTRAINTS))
def test_exact_equals_brute_force(objective, constraint):
    (goal, score), (part, holds) = OBJECTIVES[objective], CONSTRAINTS[constraint]
    first = 100 * list(OBJECTIVES).index(objective) + 3 * list(CONSTRAINTS).index(constraint)
    for seed in range(first, first + 3):
        tiny = Tiny(seed, sized=seed % 2, headroom=(0.8, 2.0), partial=seed == first + 2)
        result = co.solve(co.Problem(tiny.instance(), goal, [co.CacheCapacity(), part(tiny)]), "exact", gap=1e-6)
        assert_optimal(result, [score(tiny, y) for y in tiny.placements() if holds(tiny, y)], tiny, score, holds)


def rows_on_rates(tiny, constraint, y):
    """(a row of coefficients, its upper limit) for each limit that depends on the admitted rates."""
    alone = np.eye(len(tiny.requests))
    if constraint == "links":
        return [([tiny.loads(y, rates)[e] for rates in alone], 0.7 * tiny.capacity[e]) for e in tiny.links]
    if constraint in ("throughput", "use"):
        return [([tiny.served(y, rates)[v] for rates in alone], THROUGHPUT) for v in tiny.nodes]
    if constraint == "hits":
        return [([list(tiny.hops(request, y))[-1][1] - 0.2 for request in tiny.requests], 0)]
    if constraint == "rewards-misses":
        link = busiest(tiny)
        return [([-tiny.loads(y, rates)[link] for rates in alone], -0.6137 * tiny.loads({})[link])]
    return []


@pytest.mark.parametrize("constraint", CONSTRAINTS)
def test_admitted_rates_against_a_linear_program_for_each_placement(constraint):
    part, holds = CONSTRAINTS[constraint]
    tiny = Tiny(list(CONSTRAINTS).index(constraint), nodes=4, headroom=(0.3, 1.2))
    most = -math.inf
    for y in tiny.placements():
        if rows := rows_on_rates(tiny, constraint, y):
            ranges = [(0, rate) for *_, rate in tiny.requests]
            found = linprog([-1] * len(ranges), *zip(*rows, strict=True), bounds=ranges)
            most = max(most, -found.fun if found.success else -math.inf)
        elif holds(tiny, y):
            most = total_rate(tiny)
    problem = co.Problem(tiny.instance(), co.RateUtility(0, 0), [co.CacheCapacity(), part(tiny)])
    result = co.solve(problem, "exact", gap=1e-6)
    expected = ("infeasible", None) if most == -math.inf else ("optimal", pytest.approx(most, rel=1e-5))
    assert (result.status, result.objective) == expected


@pytest.mark.parametrize("constraint", [name for name in CONSTRAINTS if name != "rewards-misses"])
def test_a_percentile_bill_against_brute_force(constraint):
    """Of three days, the busiest is free."""
    part, holds = CONSTRAINTS[constraint]
    seed = list(CONSTRAINTS).index(constraint)
    tiny, rng = Tiny(seed, nodes=4, requests=5), np.random.default_rng(seed)
    days = [copy(tiny) for _ in range(3)]
    for day in days:
        day.requests = [(item, path, rate * rng.uniform(0.3, 1.3)) for item, path, rate in tiny.requests]
    requests = pd.concat(day.instance().tables()["requests"].assign(day=n) for n, day in enumerate(days))
    net = co.Instance.from_tables(**tiny.instance().tables() | {"requests": requests})

    def bill(_, y):
        loads = [day.loads(y) for day in days]
        return sum(tiny.cost[e] * sorted(load[e] for load in loads)[1] for e in tiny.links)

    def always(_, y):
        return all(holds(day, y) for day in days)

    problem = co.Problem(net, co.PercentileBill(60), [co.CacheCapacity(), part(tiny)], scenarios=co.Scenarios("day"))
    values = [bill(tiny, y) for y in tiny.placements() if always(tiny, y)]
    assert_optimal(co.solve(problem, "exact", gap=1e-6), values, tiny, bill, always)


def test_no_shipped_part_is_left_out():
    tested = {type(term) for goal, _ in OBJECTIVES.values() for _, term in goal.terms()}
    tested |= {type(part(Tiny(0))) for part, _ in CONSTRAINTS.values()} | {co.RateUtility, co.PercentileBill}
    public = [getattr(co, name) for name in co.__all__]
    parts = {kind for kind in public if isinstance(kind, type) and issubclass(kind, co.Objective | co.Constraint)}
    assert parts - tested == {co.Objective, co.Constraint}


@pytest.mark.parametrize(("objective", "constraint"), crossed(OBJECTIVES, CONSTRAINTS))
def test_the_program_has_every_placements_value_and_limits(objective, constraint):
    """Whatever the engines do, they read this."""
    (goal, score), (part, holds) = OBJECTIVES[objective], CONSTRAINTS[constraint]
    seed = 50 * list(OBJECTIVES).index(objective) + list(CONSTRAINTS).index(constraint)
    tiny = Tiny(seed, nodes=4, sized=seed % 2, headroom=(1.1, 2.0), partial=seed % 3 == 0)
    net = tiny.instance()
    problem = co.Problem(net, goal, [co.CacheCapacity(), part(tiny)]).centred()
    translation = translate(problem, Clock())
    program, layout = translation.program, translation.layout
    pairs = set(zip(net.node_names(layout.copies.node), net.item_names(layout.copies.item), strict=True))
    placements = [y for y in tiny.placements() if set(y) <= pairs]
    assert placements and not translation.unpriced
    for y in placements[:: len(placements) // 25 + 1]:
        x = translation.point(Solution(Placement.from_table(net, list(y))))
        cost, activity = program.evaluate(x)
        allowed = (x <= program.columns.possible).all() and (x >= program.columns.pinned).all()
        assert (allowed and program.feasible(activity)) == holds(tiny, y)
        error = problem.sign * (score(tiny, y) - problem.offset) - cost
        # Where a utility is upright, a tangent just beside that stands in for it.
        assert not holds(tiny, y) or -1e-9 <= error <= (1e-3 if objective == "fair-user" else 1e-9)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("placement", ["integer", "fractional"])
def test_the_pyomo_and_numpy_forms_of_an_objective_agree(objective, placement):
    goal, score = OBJECTIVES[objective]
    tiny = Tiny(7, sized=True, partial=True)
    net = tiny.instance()
    if (objective, placement) == ("opening", "fractional"):
        with pytest.raises(co.UnsupportedError, match="whole copies"):
            co.Problem(net, goal, placement=placement)
        return
    problem = co.Problem(net, goal, placement=placement)
    core = problem.build(problem.form, Clock())
    for number, y in enumerate(list(tiny.placements())[::29]):
        y = y if problem.integer else {pair: (number + n) % 7 / 7 for n, pair in enumerate(y)}
        rows = [{"node": v, "item": i, "probability": p} for (v, i), p in y.items()]
        solution = Solution(Placement.from_table(net, rows))
        if objective in ("profit", "opening"):  # rent is paid for copies off the paths too, which the model leaves out
            solution = Solution(Placement.from_pairs(net, solution.placement.on_pairs(net)))
            y = {(r.node, r.item): r.probability for r in solution.placement.frame(net).itertuples()}
        assert assess(problem, solution).value == pytest.approx(score(tiny, y))
        if objective not in ("peak", "elastic", "opening"):
            core.assign(solution)
            assert pyo.value(core.m.objective) == pytest.approx(score(tiny, y), abs=1e-6)


ALPHA_AND_EPSILON = [(0, 0), (1, 0), (3, 0), (5, 0.001), (12, 0.001), (40, 0.5), (60, 0)]


@pytest.mark.parametrize(("utility", "per"), crossed(ALPHA_AND_EPSILON, ["request", "item", "user"]))
def test_large_alpha_and_zero_epsilon(utility, per):
    alpha, epsilon = utility
    for seed in range(6):
        tiny = Tiny(seed, requests=4)

        def score(tiny, y):
            return tiny.fair(y, alpha, epsilon, per)

        values = [score(tiny, y) for y in tiny.placements()]
        try:
            problem = co.Fair(tiny.instance(), alpha=alpha, epsilon=epsilon, per=per)
        except co.UnsupportedError as refusal:
            assert "no cache can serve" in str(refusal) and max(values) == -math.inf
            continue
        assert_optimal(co.solve(problem, "exact", gap=1e-6), values, tiny, score, lambda *_: True)


@pytest.mark.parametrize("cost", [math.sqrt, lambda n: n > 2, [0, 0, 1, 5]])
def test_any_monotone_cost_of_queue_length(cost):
    def by_length(n):
        return cost(n) if callable(cost) else cost[n] if n < 4 else 5 + 4 * (n - 3)

    tiny = Tiny(3, nodes=4, items=2, headroom=(1.3, 2))

    def score(tiny, y):
        return tiny.queues(y, length_cost(by_length))

    result = co.solve(co.Kelly(tiny.instance(), cost=co.QueueLengthCost(cost)), gap=1e-6)
    assert_optimal(result, [score(tiny, y) for y in tiny.placements()], tiny, score, lambda *_: True)


NOT_CONVEX = {
    "concave": (co.LinkCost(pyo.sqrt), lambda t, y: sum(map(math.sqrt, t.loads(y).values()))),
    "falling": (
        co.LinkCost(lambda load: (load - 1) ** 2),
        lambda t, y: sum((t.loads(y)[e] - 1) ** 2 for e in t.links),
    ),
    "kinked": (
        co.LinkCost(lambda load: abs(load - 1) + load),
        lambda t, y: sum(max(1, 2 * t.loads(y)[e] - 1) for e in t.links),
    ),
    "product": (
        co.Maximize(lambda m: m.gain[1] * m.gain[2] + m.gain[3] / (1 + m.cost[4])),
        lambda t, y: (
            math.prod(t.gain_rate(r, y) / r[2] for r in t.requests[:2])
            + t.gain_rate(t.requests[2], y) / t.requests[2][2] / (1 + t.request_cost(t.requests[3], y))
        ),
    ),
    "nested": (
        co.Minimize(lambda m: pyo.sqrt(1 + sum(m.cost[r] ** 2 for r in m.requests))),
        lambda t, y: math.sqrt(1 + sum(t.request_cost(r, y) ** 2 for r in t.requests)),
    ),
}


@pytest.mark.parametrize("name", NOT_CONVEX)
@pytest.mark.parametrize("seed", seeds(3, quick=1))
def test_objectives_outside_the_papers_assumptions(name, seed):
    goal, score = NOT_CONVEX[name]
    tiny = Tiny(seed, nodes=4, items=2, requests=5)
    result = co.solve(co.Problem(tiny.instance(), goal, [co.CacheCapacity()]), gap=1e-6)
    assert_optimal(result, [score(tiny, y) for y in tiny.placements()], tiny, score, lambda *_: True)
    if name in ("concave", "falling"):
        assert any("not proven" in note for note in result.notes)


@pytest.mark.parametrize("units", [{"cost": 1e-11}, {"rate": 1e13}, {"size": 1e12}, {"cost": 1e15, "rate": 1e-12}])
@pytest.mark.parametrize("seed", seeds(4, quick=2))
def test_the_optimum_does_not_depend_on_units(units, seed):
    tiny = Tiny(seed, sized=True)
    net = tiny.instance(**units)
    gain = co.solve(co.CachingGain(net, constraints=[co.LinkCapacity()]), "exact", gap=1e-7)
    assert gain.status == "optimal"
    assert gain.objective / math.prod(units.values()) == pytest.approx(max(map(tiny.gain, tiny.placements())))
    queues = co.solve(co.Kelly(net), "exact", gap=1e-7)
    assert queues.objective == pytest.approx(min(OBJECTIVES["queue-size"][1](tiny, y) for y in tiny.placements()))
