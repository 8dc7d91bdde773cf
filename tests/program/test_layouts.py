"""A problem's program means the same however it is laid out or written."""

import numpy as np
import pytest
from choices_oracle import World
from oracle import Tiny

import cacheopt as co
from cacheopt.clock import Clock
from cacheopt.instance import Placement, Solution
from cacheopt.models.assessment import assess
from cacheopt.program import layout
from cacheopt.program.build import translate
from cacheopt.program.restriction import restricted


def dense(seed, caches=4, users=5, items=4):
    """Each user reaches most caches, and asks for every item."""
    rng = np.random.default_rng(seed)
    sites, clients, catalog = ([f"{c}{k}" for k in range(n)] for c, n in (("c", caches), ("u", users), ("i", items)))
    links = [("dc", u, rng.uniform(3, 9)) for u in clients]
    links += [(c, u, rng.uniform(1, 5)) for c in sites for u in clients if rng.random() < 0.8]
    return co.Instance.from_tables(
        {"node": ["dc", *sites, *clients], "cache": [0] + [3] * caches + [0] * users},
        [{"source": a, "target": b, "cost": cost, "one_way": "yes"} for a, b, cost in links],
        {"item": catalog, "server": "dc", "size": rng.choice([1, 2, 2.5], items)},
        [{"item": i, "node": u, "rate": rng.uniform(0.1, 3)} for i in catalog for u in clients],
    )


@pytest.mark.parametrize("seed", range(5))
def test_requests_that_share_their_hops(seed, monkeypatch):
    problem = co.CachingGain(dense(seed), routing="nearest")
    optimum = co.solve(problem, "exact", gap=1e-9).objective
    monkeypatch.setattr(layout, "FEWEST_SHARED_HOPS", 0)
    monkeypatch.setattr(layout, "HOPS_FOR_A_COLUMN", 0)
    program = translate(problem.centred(), Clock()).program
    assert program.sharing is not None and len(program.hop_cost) < program.options
    result = co.solve(problem, "decomposition", gap=1e-6)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
    assert not result.notes


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("routing", ["fixed", "source", "nearest"])
@pytest.mark.parametrize("limit", [co.MaxSites(2), co.LinkCapacity(), co.MinHitRatio(0.2)], ids=repr)
def test_a_point_means_the_same_to_the_program_a_restriction_and_the_problem(seed, routing, limit):
    problem = co.CachingGain(World(seed).instance, routing=routing, constraints=[limit]).centred()
    translation, rng = translate(problem, Clock()), np.random.default_rng(seed)
    program, copies = translation.program, len(translation.layout.copies)
    x = program.completed((rng.random(len(program.columns)) < 0.4) & program.columns.possible)
    cost, activity = program.evaluate(x)
    found = assess(problem, problem.routed(translation.solution(x)))
    assert (-cost, program.feasible(activity)) == (pytest.approx(found.value, abs=1e-9), not found.faults)
    part = restricted(program, x, np.flatnonzero(rng.random(copies) < 0.5))
    within = part.program.evaluate(x[part.columns])
    assert (within.cost, within.activity) == (pytest.approx(cost), pytest.approx(activity))


def test_an_objective_written_another_way_has_the_same_program():
    net = Tiny(2, sized=True).instance()
    by_requests = co.Maximize(lambda m: sum(m.demand[r] * m.gain[r] for r in m.requests))
    ours, theirs = (translate(co.Problem(net, goal).centred(), Clock()) for goal in (co.Gain(), by_requests))
    assert theirs.program.hop_cost == pytest.approx(ours.program.hop_cost)
    assert not theirs.point(Solution(Placement.empty())).any()
