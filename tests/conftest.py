import os
import threading
import zlib
from pathlib import Path

import pytest
from limits import CountingClock

from cacheopt import clock
from cacheopt.backends import highs, scip
from cacheopt.cli import progress
from cacheopt.cli.main import main

# HiGHS and SCIP poll our clock, but also keep a timer of their own, which no test can replace.
OWN_TIMER_STRETCH = 1e4


def pytest_collection_modifyitems(config, items):
    """CACHEOPT_SLICE=3/10 keeps a tenth of the tests. The ten slices together are all of them."""
    if chosen := os.environ.get("CACHEOPT_SLICE"):
        number, count = map(int, chosen.split("/"))
        items[:] = [item for item in items if (zlib.crc32(item.nodeid.encode()) - number) % count == 0]


@pytest.fixture(scope="session", autouse=True)
def no_wall_clock():
    """Nothing that the product does in this process, or in a child, depends on the machine's speed."""
    configured, run_scip = highs.configured, scip._run

    def patient_highs(options):
        stretched = {name: value * OWN_TIMER_STRETCH for name, value in options.items() if name == "time_limit"}
        return configured({**options, **stretched})

    def patient_scip(program, deadline, gap, options):
        return run_scip(program, deadline, gap, {"limits/time": deadline.remaining * OWN_TIMER_STRETCH, **options})

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clock, "source", CountingClock())
        patch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=os.pathsep)  # for sitecustomize.py
        patch.setattr(highs, "configured", patient_highs)
        patch.setattr(scip, "_run", patient_scip)
        patch.setattr(progress, "QUIET_SECONDS", threading.TIMEOUT_MAX)  # a slow run must print no more than a fast one
        yield


@pytest.fixture(autouse=True)
def counting_clock(monkeypatch):
    """Each test starts at zero, so that even rounding is the same in any order of the tests."""
    monkeypatch.setattr(clock, "source", CountingClock())
    return clock.source


@pytest.fixture
def run(capsys):
    """(exit code, standard output, standard error) of the command."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code, *capsys.readouterr())

    return run
