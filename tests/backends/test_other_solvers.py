"""Outside solvers: those that are installed, and stand-ins that fail."""

import logging
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import numpy as np
import pytest
from limits import AMPLE
from pyomo.opt import SolverFactory, SolverResults, TerminationCondition
from scipy.sparse import csr_array

import cacheopt as co
from cacheopt import clock
from cacheopt.backends.outside import interfaces
from cacheopt.backends.program import LinearProgram

PRESENT = {"cbc": shutil.which("cbc"), "glpk": shutil.which("glpsol"), "appsi_highs": True}
PRESENT |= {
    name: find_spec(package) for name, package in [("gurobi", "gurobipy"), ("cplex", "cplex"), ("xpress", "xpress")]
}
INSTALLED = [name for name, found in PRESENT.items() if found]


def kelly(seed=1):
    return co.Kelly(co.scenario("kelly/geant", seed))


@pytest.mark.long
@pytest.mark.parametrize("solver", INSTALLED)
def test_threads_agree_with_highs_and_leave_the_logger_alone(solver):
    problems, level = [kelly(seed) for seed in range(3)], logging.getLogger("pyomo").level
    with ThreadPoolExecutor(3) as threads:
        results = list(threads.map(lambda problem: co.solve(problem, "exact", solver=solver), problems))
    for problem, result in zip(problems, results, strict=True):
        assert (result.status, result.objective) == ("optimal", pytest.approx(co.solve(problem).objective, rel=2e-4))
    assert logging.getLogger("pyomo").level == level


@pytest.fixture
def glpk_that(tmp_path, monkeypatch):
    """Put a stand-in for GLPK on the path, which runs a shell command instead of solving."""

    def glpk_that(action):
        script = f'#!/bin/sh\ncase "$1" in --version) echo "GLPSOL--GLPK LP/MIP Solver 5.0"; exit;; esac\n{action}\n'
        (tmp_path / "glpsol").write_text(script)
        (tmp_path / "glpsol").chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    return glpk_that


def assert_survived(result, reason):
    assert result.status == "feasible" and reason in result.reason
    assert result.bound <= co.solve(kelly()).objective <= result.objective * (1 + 1e-4)


@pytest.mark.parametrize(
    ("action", "reason"), [("kill -SEGV $$", "glpk failed"), ("kill -KILL $PPID", "ended by signal 9")]
)
def test_a_program_that_crashes(action, reason, glpk_that):
    glpk_that(action)
    assert_survived(co.solve(kelly(), "exact", solver="glpk", **AMPLE), reason)


def test_a_program_that_hangs_is_ended_at_the_time_limit(glpk_that, tmp_path, monkeypatch):
    hanging, limit = tmp_path / "hanging", 1e5
    glpk_that(f"touch '{hanging}'; exec sleep 600")
    monkeypatch.setattr(clock, "source", lambda: limit if hanging.exists() else 0.0)
    monkeypatch.setattr("cacheopt.backends.process.GRACE", 0.0)
    assert_survived(co.solve(kelly(), "exact", solver="glpk", time_limit=limit), "time limit")
    assert hanging.exists()


class Unlicensed:
    def __init__(self, **_):
        pass

    def available(self, exception_flag):
        return True

    def solve(self, *_, **options):
        raise type("LicenceError", (Exception,), {})("the licence has expired")


def test_a_plugin_without_its_licence():
    SolverFactory.register("unlicensed")(Unlicensed)
    try:
        result = co.solve(kelly(), solver="unlicensed")
    finally:
        SolverFactory.unregister("unlicensed")
    assert (result.status, result.reason) == ("feasible", "unlicensed failed: the licence has expired")


@pytest.mark.parametrize(
    ("name", "given", "passed"),
    [
        ("gurobi_direct", {}, {"TimeLimit": 7, "MIPGap": 0.01}),
        ("gurobi", {"timelimit": 3}, {"timelimit": 3, "MIPGap": 0.01}),
        ("cplex_direct", {}, {"timelimit": 7, "mipgap": 0.01}),
        ("xpress", {}, {"maxtime": -7, "mipgap": 0.01}),
    ],
)
def test_interfaces_that_drop_the_time_limit_get_it_as_an_option(name, given, passed, monkeypatch):
    class Recording(Unlicensed):
        def solve(self, model, *, options, **_):
            assert options == passed
            results = SolverResults()
            results.solver.termination_condition, results.problem.lower_bound = TerminationCondition.maxTimeLimit, 0.25
            return results

    monkeypatch.setattr(interfaces, "_solver", lambda _: Recording())
    monkeypatch.setattr(clock, "source", lambda: 0.0)
    one = np.ones(1)
    answer = interfaces.solve(
        LinearProgram(one, 2.0, 0 * one, one, one > 0, csr_array([[2.0]]), one, 2 * one), name, given, True, 0.01, 7
    )
    assert (answer.status, answer.point, answer.bound) == ("stopped", None, 2.25)
