"""The product has one source of time, and the tests control it."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest
from limits import TICK
from oracle import Tiny

import cacheopt as co
from cacheopt import clock

SOURCE = Path(co.__file__).parent
TIME_MODULES = {"time", "timeit"}


def imported(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def test_one_file_reads_the_time():
    readers = [file for file in SOURCE.rglob("*.py") if TIME_MODULES & set(imported(file))]
    assert readers == [SOURCE / "clock.py"]


def test_a_child_process_counts_its_readings_too():
    script = "from cacheopt.clock import now; print(now(), now())"
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert [float(reading) for reading in printed.split()] == pytest.approx([TICK, 2 * TICK])


def test_a_solve_ends_soon_after_its_time_limit(counting_clock):
    problem = co.Kelly(co.scenario("kelly/geant"))
    assert co.solve(problem).status == "optimal"
    needed = counting_clock.readings * TICK
    cut = co.solve(problem, time_limit=needed / 4)
    assert (cut.status, cut.reason) == ("feasible", "time limit")
    assert needed / 4 <= cut.seconds < needed / 2


def test_time_passes_only_on_the_products_clock(monkeypatch):
    monkeypatch.setattr(clock, "source", lambda: 0.0)
    result = co.solve(co.CachingGain(Tiny(0).instance()), time_limit=0.01)
    assert (result.status, result.seconds) == ("optimal", 0)
