"""The compiled greedy, and the refusal of what cannot fit in memory."""

import math

import pytest
from oracle import Tiny, held

import cacheopt as co
from cacheopt import memory, tiered
from cacheopt.models import formulation

BUILDS = [
    co.CachingGain,
    co.Kelly,
    lambda net: co.Fair(net, per="user"),
    lambda net: co.CachingGain(net, constraints=[co.CacheBudget(3), co.Copies(most=1)]),
]


@pytest.mark.parametrize("build", BUILDS)
def test_compiled_greedy_takes_the_same_copies(build, monkeypatch):
    problems = [build(Tiny(seed, nodes=8, items=5, requests=25, sized=seed % 2).instance()) for seed in range(4)]
    for limit in ("BEFORE_REUSING", "BEFORE_LOADING", "BEFORE_COMPILING"):
        monkeypatch.setattr(tiered, limit, math.inf)
    plain = [held(co.solve(problem, "greedy")) for problem in problems]
    monkeypatch.setattr(tiered, "BEFORE_COMPILING", -1)
    assert [held(co.solve(problem, "greedy")) for problem in problems] == plain


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr("cacheopt.models.memory.PER_HOP", 1e9)
    monkeypatch.setattr(memory, "free_bytes", lambda: 1e9)
    monkeypatch.setattr(formulation, "_core", None)  # building a model would raise a TypeError


@pytest.mark.parametrize("method", ["exact", "lp-pipage"])
def test_a_model_that_cannot_fit_is_refused_before_it_is_built(little_memory, run, method):
    code, _, error = run("solve", "gain/geant", "--method", method)
    assert code == 2 and "GB of memory" in error and "decomposition" in error


def test_the_decomposition_needs_no_model(little_memory):
    assert co.solve(co.CachingGain(co.scenario("gain/geant")), "decomposition").gap < 0.01


def test_free_memory_is_within_the_machine():
    import psutil

    assert 0 < memory.free_bytes() <= psutil.virtual_memory().total
