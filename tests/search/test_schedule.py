"""A search has a plan at once, and takes one path whatever the clock and the threads do."""

import itertools
import json

import numpy as np
import pytest
from limits import SPENT
from sampling import long_case

import cacheopt as co
from cacheopt import clock
from cacheopt.backends import highs_process, process
from cacheopt.clock import Clock, OutOfTime
from cacheopt.relaxations.lagrangian import payments, request_dual
from cacheopt.search.outcome import ONLY_EMPTY
from cacheopt.threads import Threads


def sized(requests=1500):
    tables = co.scenario("gain/watts-strogatz", nodes=30, items=200, requests=requests, cache=6, requesters=20).tables()
    tables["items"]["size"] = np.random.default_rng(0).lognormal(0, 0.8, len(tables["items"]))
    return co.Instance.from_tables(**tables)


PROBLEMS = {
    "by items": lambda: co.CachingGain(sized(2500)),
    "by requests": lambda: co.CachingGain(sized(), routing="nearest", constraints=[co.CacheBudget(120)]),
    "HiGHS": lambda: co.CachingGain(sized(300)),
    "IPOPT": lambda: co.RateControl(co.scenario("rate/abilene", kappa=0.5)),
    "flows": lambda: co.Elastic(co.scenario("elastic/geant"), routing="free"),
}


def trace(result):
    return result.work, result.reason, result.history[["objective", "bound"]].to_csv(), result.placement.to_csv()


@pytest.mark.parametrize("name", ["by items", "by requests", "HiGHS", long_case("IPOPT"), long_case("flows")])
def test_a_work_limit_gives_one_result_on_any_machine(name, monkeypatch):
    monkeypatch.setattr(payments, "BLOCK", 2000)
    monkeypatch.setattr(request_dual, "BLOCK", 2000)
    problem = PROBLEMS[name]()
    first = co.solve(problem, work_limit=0.6, gap=0, threads=1)
    assert first.reason == "work limit" and first.work >= 0.6
    seconds = itertools.count()  # so slow a machine that the default time limit would pass at once
    monkeypatch.setattr(clock, "source", lambda: float(next(seconds)))
    assert trace(co.solve(problem, work_limit=0.6, gap=0, threads=3)) == trace(first)


def test_a_run_that_ends_by_its_gap_does_not_depend_on_the_time_limit():
    problem = PROBLEMS["by requests"]()
    first, second = (co.solve(problem, gap=0.02, time_limit=limit, threads=n) for limit, n in ((50, 1), (5000, 2)))
    assert first.status == "optimal" and trace(first) == trace(second)


@pytest.mark.parametrize(
    "problem",
    [
        lambda net: co.CachingGain(net, constraints=[co.CacheBudget(60)]),
        lambda net: co.CachingGain(net, constraints=[co.MaxSites(3)]),
        lambda net: co.CachingGain(net, constraints=[lambda m: sum(s**2 for s in m.stored.values()) <= 100]),
        lambda net: co.Problem(net, co.Hits(), [co.CacheCapacity()], routing="nearest"),
        lambda net: co.Problem(net, co.Gain() - co.OpeningCost(20), [co.CacheCapacity()], routing="source"),
    ],
)
def test_a_plan_comes_before_any_bound(problem):
    result = co.solve(problem(sized(300)), gap=0.5, work_limit=3)
    first_bound = result.history["bound"].iloc[0]
    assert result.history.loc[result.history["bound"] == first_bound, "objective"].max() > 0


def test_the_summary_says_if_only_the_empty_plan_is_in_hand():
    problem = co.CachingGain(co.scenario("gain/geant"))
    assert ("note", ONLY_EMPTY) in co.solve(problem, **SPENT).summary()
    assert ONLY_EMPTY not in co.solve(problem).notes


def test_caches_that_hold_everything_only_if_packed_exactly():
    rng = np.random.default_rng(0)
    sizes = rng.integers(15, 50, 240)
    sizes[: 8000 - sizes.sum()] += 1
    sizes[0] += 8000 - sizes.sum()
    caches, items = [f"c{k}" for k in range(8)], [f"i{k}" for k in range(len(sizes))]
    users = [f"u{k}" for k in range(3)]
    net = co.Instance.from_tables(
        {"node": ["dc", *caches, *users], "cache": [0] + [1000] * 8 + [0] * 3},
        {"source": np.repeat(["dc", *caches], 3), "target": users * 9, "cost": [6] * 3 + [1] * 24, "one_way": "yes"},
        {"item": items, "server": "dc", "size": sizes},
        {"item": np.repeat(items, 3), "node": users * len(items), "rate": rng.uniform(1, 2, 3 * len(items)), "sent": 1},
    )
    result = co.solve(co.CachingGain(net, routing="nearest"), gap=0, work_limit=2)
    assert (result.status, len(result.placement)) == ("optimal", len(items))


def test_the_command_and_a_study_take_the_work_limit(run, tmp_path):
    code, output, _ = run(
        "solve", "gain/grid", "--work-limit", 0.001, "--threads", 1, "--json", "--out", tmp_path / "r"
    )
    assert not code and json.loads(output)["reason"] == "work limit"
    assert co.read_result(tmp_path / "r").work == json.loads(output)["work"] >= 0.001
    table = co.run_study({"scenarios": ["gain/grid"], "work_limit": 0.001}, tmp_path / "study", jobs=1)
    assert table[["reason", "objective"]].to_numpy().tolist() == [["work limit", json.loads(output)["objective"]]]
    assert co.read_study(tmp_path / "study").equals(table)


@pytest.mark.parametrize("bad", [{"work_limit": -1}, {"threads": 0}, {"threads": 1.5}, {"work_limit": "soon"}])
def test_bad_limits_are_refused(bad):
    with pytest.raises(co.InputError, match=next(iter(bad))):
        co.solve(co.CachingGain(co.scenario("gain/geant")), **bad)


def test_highs_gives_the_same_optimum_in_a_process_of_its_own(monkeypatch):
    problem = co.CachingGain(co.scenario("gain/geant"), constraints=[co.MinHitRatio(0.6), co.MaxSites(9)])
    here, asked, ask = co.solve(problem, "exact", gap=1e-7), [], highs_process.solve_in_process
    monkeypatch.setattr(highs_process, "LARGE_SEARCH", 0)
    monkeypatch.setattr(highs_process, "solve_in_process", lambda *given: asked.append(1) or ask(*given))
    there = co.solve(problem, "exact", gap=1e-7)
    assert asked and (there.status, there.objective) == ("optimal", pytest.approx(here.objective))


def test_a_note_tells_that_the_process_of_highs_died(monkeypatch):
    ask = process.SolverProcess.ask

    def ask_a_dead_one(self, question, limit):
        self.end()
        return ask(self, question, limit)

    monkeypatch.setattr(highs_process, "LARGE_SEARCH", 0)
    monkeypatch.setattr(process.SolverProcess, "ask", ask_a_dead_one)
    result = co.solve(co.CachingGain(co.scenario("gain/geant"), constraints=[co.MaxSites(9)]), "exact", gap=0)
    assert result.status != "optimal"
    assert any("HiGHS failed: its process ended" in text for text in (result.reason, *result.notes))


def test_the_time_may_be_up_before_a_rule_is_read(monkeypatch, tmp_path):
    def at_most_one(m):
        return [held <= 1 for held in m.stored.values()]

    net = co.scenario("gain/geant")
    optimum = co.solve(co.CachingGain(net, constraints=[at_most_one])).objective
    monkeypatch.setattr(clock, "STEPS_BETWEEN_LOOKS", 1)
    monkeypatch.setattr("cacheopt.search.solve.READING_GRACE", 0)
    result = co.solve(co.CachingGain(net, constraints=[at_most_one]), **SPENT)
    assert (result.status, result.objective) == ("unknown", None)
    assert result.bound >= optimum and "before your rules were read" in result.notes[0]
    co.write(result, tmp_path / "result")
    assert co.read_result(tmp_path / "result").notes == result.notes


def test_a_compile_ends_when_the_time_is_up():
    from numba import njit

    import cacheopt.compiled  # noqa: F401

    kernel = njit(lambda number: number + 1)
    with pytest.raises(OutOfTime), Clock(0).watching():
        kernel(1)
    assert kernel(1) == 2


def test_threads_keep_the_order_and_pass_on_errors():
    threads = Threads(3)
    assert (
        threads.map(lambda n: threads.map(lambda k: n * k, range(4)), range(5)) == np.outer(range(5), range(4)).tolist()
    )
    with pytest.raises(ZeroDivisionError):
        threads.map(lambda n: 1 // n, [3, 2, 1, 0])
