"""The decomposition by requests: no bound of it cuts off the optimum, for any part, routing or case that it prices."""

import itertools
import math
import re
import zlib
from pathlib import Path

import numpy as np
import pytest
from choices_oracle import ROUTINGS, SPLITS, World
from limits import SPENT
from models.test_choices_brute_force import SEEDS, refusal, solved
from oracle import Tiny
from sampling import crossed, seeds

import cacheopt as co
from cacheopt.clock import Clock
from cacheopt.program import structure
from cacheopt.relaxations.lagrangian import knapsacks
from cacheopt.search import auto
from cacheopt.search.decomposition.driver import Driver
from cacheopt.search.incumbent import Search
from cacheopt.search.run import Run
from cacheopt.search.steps import decomposition

GEANT = Path(__file__).parents[2] / "data" / "geant"
PARTS = ["gain", "fair", "fair items", "queues", "rent", "own hits", "links", "hits", "cost", "budget", "own load"]
MOST_DRAWS = 20  # in many a small world no copy helps, or nothing is feasible
SERVED = [case for case in crossed(["fixed", "source", "nearest", "reach"], SPLITS, PARTS) if not refusal(*case.values)]


@pytest.fixture
def bounds(monkeypatch):
    """Every bound that it finds, before the search caps it at its best solution. No other search helps out."""
    seen, take = [], Driver._take

    def spy(self, finding):
        if finding.proof is not None and finding.bound < math.inf:
            seen.append(finding.bound - finding.noise + self.search.sign * self.run.problem.offset)
        take(self, finding)

    monkeypatch.setattr(Driver, "_take", spy)
    monkeypatch.setattr(structure, "MOST_FORKS", -1)
    monkeypatch.setattr("cacheopt.search.steps.first_plan.first_plans", lambda program, start, clock: [start])
    monkeypatch.setattr(decomposition, "FINDING", -1)
    monkeypatch.setattr(Run, "aside", lambda run, *_: Run(Search(run.problem, Clock(0), 1, 0, run.search.solver)))
    return seen


def assert_valid(result, optimum, bounds):
    sign, slack = 1 if result.maximize else -1, 1e-9 * (1 + abs(optimum))
    if math.isinf(optimum):
        assert result.objective is None
        return
    assert result.status != "infeasible"
    assert all(bound <= -sign * optimum + slack for bound in bounds)
    assert result.objective is None or sign * (optimum - result.objective) >= -slack
    assert result.bound is None or sign * (result.bound - optimum) >= -slack


def has_prices(split, part):
    return part not in ("queues", "fair items") or split in ("one", "mean", "periods")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("routing", "split", "part"), SERVED)
def test_against_brute_force(routing, split, part, seed, bounds):
    first = zlib.crc32(f"{part} {routing} {split} {seed}".encode())
    for world in map(World, range(first, first + MOST_DRAWS)):
        bounds.clear()
        _, result, optimum = solved(world, routing, split, part, "decomposition")
        assert_valid(result, optimum, bounds)
        if part in ("gain", "fair", "rent", "budget"):
            # At 0 no relative gap is small enough to cover a solver's tolerance.
            assert result.status == "optimal" or (optimum == 0 and result.absolute_gap < 1e-6)
        if math.isinf(optimum):
            continue
        if bounds:
            return
        if not has_prices(split, part) and result.status != "optimal":
            assert "cannot price" in result.reason
            return
    pytest.fail("no world had a solution and needed prices")


@pytest.mark.parametrize("seed", seeds(8, quick=2))
def test_limits_on_copies_against_the_full_model(seed, bounds):
    tiny = Tiny(seed, nodes=6, items=4, requests=12, sized=seed % 2)
    net = tiny.instance()
    today = co.solve(co.CachingGain(net), "random", seed=seed).placement
    for limits in (
        [co.MaxChanges(today, 2)],
        [co.MaxChanges(today, 1, removals=False), co.Copies(most=2)],
        [co.Copies(least=1, most=2)],
        [co.Pinned(today[:1]), co.Forbidden(today[1:2]), co.CacheBudget(4)],
        [lambda m: sum(m.stored.values()) >= 3, lambda m: m.copies[net.items[0]] == m.copies[net.items[1]]],
    ):
        problem = co.CachingGain(net, constraints=limits)
        exact = co.solve(problem, "exact", gap=1e-8)
        bounds.clear()
        result = co.solve(problem, "decomposition")
        assert_valid(result, -math.inf if exact.objective is None else exact.objective, bounds)
        assert result.status == exact.status


def test_stopped_at_any_moment(bounds, monkeypatch):
    problem, _, optimum = solved(World(2), "nearest", "periods", "budget")
    for looks in (0, 1, 2, 3, 5, 8, 13, 21, 34, 55, 89, 144, 233, 377):
        count = itertools.count()
        monkeypatch.setattr(Clock, "expired", property(lambda _, count=count, looks=looks: next(count) >= looks))
        assert_valid(co.solve(problem, "decomposition"), optimum, bounds)
    assert bounds


def test_prices_prove_infeasibility(bounds):
    result = co.solve(co.CachingGain(co.read(GEANT), constraints=[co.MinHitRatio(0.9)]), "decomposition")
    assert (result.status, result.proof) == ("infeasible", "checked multipliers")
    assert re.fullmatch(r"these cannot all hold: the hit ratio is at least 0.9; \d+ caches are full", result.reason)


@pytest.mark.parametrize("method", ["exact", "decomposition"])
def test_a_price_is_what_one_more_of_the_limit_gains(method):
    net = co.read(GEANT)

    def solve(limit):
        return co.solve(co.Problem(net, co.Gain(), [limit]), method, gap=1e-6)

    less, result, more = (solve(co.CacheBudget(total)) for total in (29, 30, 31))
    [(limit, price, per)] = result.limits.to_numpy()
    assert (limit, per) == ("all caches together hold at most 30", "unit of size")
    assert 0.99 * (more.objective - result.objective) <= price <= 1.01 * (result.objective - less.objective)


def test_the_price_of_a_point_of_hit_ratio():
    requests = {"item": ["big", *"wxyz"], "node": "a", "rate": [30, 17.5, 17.5, 17.5, 17.5]}
    items = {"item": ["big", *"wxyz"], "server": ["far", "o", "o", "o", "o"], "size": [4, 1, 1, 1, 1]}
    links = {"source": ["a", "a"], "target": ["o", "far"]}
    net = co.Instance.from_tables({"node": ["a", "o", "far"], "cache": [4, 0, 0]}, links, items, requests)
    result = co.solve(co.CachingGain(net, constraints=[co.MinHitRatio(0.5)]))
    # Trading the big item for the four small ones loses a gain of 50 and wins 40 points.
    assert result.limits[["price", "per"]].to_numpy().tolist() == [[pytest.approx(50 / 40), "point of hit ratio"]]


def test_a_start_is_never_lost():
    problem = co.CachingGain(co.read(GEANT), routing="nearest")
    best = co.solve(problem)
    assert co.solve(problem, start=best, **SPENT).objective == pytest.approx(best.objective, rel=1e-12)
    assert (
        "the start is infeasible" in co.solve(problem, start=[("de1.de", i) for i in problem.instance.items]).notes[0]
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("split", ["one", "periods"])
def test_free_routing_with_linear_costs_is_nearest(seed, split):
    problem = co.CachingGain(World(seed).instance, **ROUTINGS["free"], **SPLITS[split])
    result = co.solve(problem)
    assert "nearest routing" in result.steps
    assert (result.status, result.objective) == ("optimal", pytest.approx(co.solve(problem, "exact").objective))
    assert co.certify(problem, result).objective == pytest.approx(result.objective)


def test_a_hopeless_model_is_not_built(monkeypatch):
    monkeypatch.setattr(auto, "LARGE_HOPS", 0)
    monkeypatch.setattr(decomposition, "FINDING", 0)
    result = co.solve(co.CachingGain(co.read(GEANT), constraints=[lambda m: m.total_hits**2 <= 100]))
    assert "cannot price rule <lambda>, and the full model has no chance" in result.reason
    assert "convex relaxation" not in result.steps


@pytest.mark.parametrize("seed", range(20))
def test_the_knapsacks_against_brute_force(seed):
    worth, size = np.random.default_rng(seed).uniform(0.1, 1, (2, 9))
    packed = knapsacks.pack(np.zeros(9, dtype=np.int64), worth, size, np.array([seed / 4]), 10_000, Clock())
    fitting = [chosen for chosen in itertools.product((0, 1), repeat=9) if size @ chosen <= seed / 4]
    assert packed.most == pytest.approx(max(worth @ chosen for chosen in fitting))
    assert packed.most == pytest.approx(worth @ packed.taken)
    assert size @ packed.taken <= seed / 4


@pytest.mark.parametrize(("seed", "alpha"), crossed(range(6), [0, 0.5, 1, 2]))
def test_the_perspective_bound_covers_every_solution(seed, alpha, monkeypatch):
    """A large problem's certificate asks for this bound even where the convex relaxation has closed the gap."""
    from cacheopt.relaxations.lagrangian.rate_dual import RateDual
    from cacheopt.search import certificate

    monkeypatch.setattr(certificate, "PARAMS", certificate.CertificateParams(small=0, moderate=0))
    seen, proof = [], RateDual.proof
    monkeypatch.setattr(RateDual, "proof", lambda dual: seen.append(proof(dual)) or seen[-1])
    net = Tiny(seed, sized=seed % 2, requests=6).instance().changed(capacity_factor=0.1)
    result = co.solve(co.RateControl(net, alpha=alpha), "ipopt", certificate=True)
    assert seen
    assert all(-found.bound >= result.objective - 1e-7 * (1 + abs(result.objective)) for found in seen)
    assert result.verified_bound is not None
    assert not any("contradicted" in note for note in result.notes)


@pytest.mark.parametrize("seed", sorted({17, 47, *range(6 * len(SEEDS))}))  # 17, 47: a branch breaks the budget
def test_ties_free_links_several_servers_and_own_detours(seed):
    """The flow model, the model of options, the prices and the verifier share no code that finds ways."""
    tables = Tiny(seed, nodes=6, items=3, requests=9, sized=seed % 2).instance().tables()
    tables["links"]["cost"] = np.random.default_rng(seed).integers(seed % 3 > 0, 3, len(tables["links"])) / 10
    net, limits = co.Instance.from_tables(**tables), [co.CacheBudget(3)]
    flows = co.solve(co.CachingGain(net, routing="free", constraints=limits), "exact", gap=1e-7).objective
    for choice in ({"routing": "free"}, {"routing": "nearest"}, {"routing": "source", "paths": 2}):
        problem = co.CachingGain(net, constraints=limits, **choice)
        exact = co.solve(problem, "exact", gap=1e-7).objective
        result = co.solve(problem, "decomposition", certificate=choice["routing"] != "free")
        assert result.objective == pytest.approx(exact, rel=1e-4, abs=1e-9)
        assert choice["routing"] == "source" or exact == pytest.approx(flows, abs=1e-7)
        assert choice["routing"] == "free" or exact - 1e-9 <= result.verified_bound <= exact + 1e-3 * abs(exact) + 1e-6
