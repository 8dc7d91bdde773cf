"""The tree on the dual by requests, against brute force on location problems whose relaxation has a gap."""

from itertools import combinations

import numpy as np
import pytest
from sampling import seeds

import cacheopt as co
from cacheopt.clock import Clock
from cacheopt.program.build import translate
from cacheopt.program.sites import with_site_rows
from cacheopt.relaxations.lagrangian.branching import BranchAndBound, Climbing, Goal, climb
from cacheopt.relaxations.lagrangian.request_dual import RequestDual

SITES = 9
CLIENTS = 14
HOW = Climbing(look=10, patience=4)


def location(seed, items):
    """(the problem, its optimum). A client is near a few sites and far from the rest, which makes the gap."""
    rng = np.random.default_rng(seed)
    cost = np.where(rng.random((CLIENTS, SITES)) < 0.25, rng.integers(1, 5, (CLIENTS, SITES)), 60)
    sites, clients = [f"s{k}" for k in range(SITES)], [f"c{k}" for k in range(CLIENTS)]
    net = co.Instance.from_tables(
        {"node": sites + clients, "cache": [items] * SITES + [0] * CLIENTS},
        {"source": sites * CLIENTS, "target": np.repeat(clients, SITES), "cost": cost.ravel(), "one_way": "yes"},
        {"item": [f"i{k}" for k in range(items)], "server": "(none)"},
        {"item": [f"i{k % items}" for k in range(CLIENTS)], "node": clients, "rate": 1},
    )
    choices = (list(chosen) for count in range(1, SITES + 1) for chosen in combinations(range(SITES), count))
    optimum = min(cost[:, chosen].min(axis=1).sum() + 25 * len(chosen) for chosen in choices)
    objective = co.Congestion("linear") + co.OpeningCost(25)
    return co.Problem(net, objective, [co.CacheCapacity()], routing="nearest"), optimum


@pytest.mark.parametrize("items", [1, 2])
@pytest.mark.parametrize("known", [0, 7], ids=["the optimum is known", "a worse plan is known"])
def test_no_tree_cuts_off_the_optimum(items, known):
    branches = 0
    for seed in range(12):
        problem, optimum = location(seed, items)
        program = with_site_rows(translate(problem.centred(), Clock()).program)
        goal = Goal(optimum + known - 0.5, 1e-3)
        tree = BranchAndBound(climb(RequestDual(program), goal, HOW, Clock()), program.columns.whole, HOW)
        while tree.branch(goal, Clock()) is not None:
            branches += 1
            assert tree.bound <= optimum + 1e-9
        assert tree.bound >= optimum - 0.6
    assert branches >= 3


@pytest.mark.parametrize("seed", seeds(12, quick=4))
def test_location_problems_are_proven_without_a_model(seed, monkeypatch):
    problem, optimum = location(seed, 1 + seed % 2)
    monkeypatch.setattr(co.Problem, "build", None)
    result = co.solve(problem, "decomposition", gap=0)
    assert (result.status, result.objective) == ("optimal", optimum)
    assert not result.notes
