"""Signals, full disks, memory limits, process pools and libraries that print."""

import errno
import json
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from children import HUNG_SECONDS, start, wait_for
from limits import AMPLE, SPENT, flags
from models.test_brute_force import CONSTRAINTS, OBJECTIVES
from oracle import Tiny
from sampling import long_case

import cacheopt as co
from cacheopt import memory

ENDLESS = " ".join(["solve fair/hypercube --problem fair --per item --alpha 2 --gap 0", *flags(AMPLE)])


@pytest.mark.parametrize(
    ("command", "ready", "file"),
    [
        (ENDLESS, "best -", "placement.csv"),
        long_case("simulate gain/grid --duration 1e9", "simulated", "simulation.json"),
    ],
)
def test_sigterm_keeps_the_work_even_if_it_comes_twice(command, ready, file, tmp_path):
    with start(*command.split(), "--json", "--out", tmp_path) as job:
        wait_for(job, ready)
        for _ in range(2):
            job.terminate()
            time.sleep(0.01)
        printed = json.loads(job.communicate()[0])
    assert job.returncode == 130 and "interrupted" in printed.values() and (tmp_path / file).exists()


def test_the_library_leaves_sigterm_alone():
    before, seen = signal.getsignal(signal.SIGTERM), []
    co.solve(co.CachingGain(Tiny(0).instance()), progress=lambda _: seen.append(signal.getsignal(signal.SIGTERM)))
    assert set(seen) == {before}


def test_a_hard_kill_leaves_a_sound_plan(tmp_path):
    with start(*ENDLESS.split(), "--out", tmp_path) as job:
        while not (tmp_path / "result.json").exists():
            assert job.poll() is None
            time.sleep(0.1)
        job.kill()
    saved = co.read_result(tmp_path)
    problem = co.Fair(co.scenario("fair/hypercube"), per="item", alpha=2)
    assert (saved.status, saved.reason) == ("feasible", "it was saved while the search went on")
    assert co.certify(problem, saved, **SPENT).objective == pytest.approx(saved.objective)


@pytest.mark.parametrize("everywhere", [False, True])
def test_a_full_disk_loses_nothing(everywhere, run, tmp_path, monkeypatch):
    full, opened = tmp_path / "full", Path.open

    def refusing(path, mode="r", *arguments, **options):
        if "w" in mode and (everywhere or full in path.parents):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return opened(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", refusing)
    monkeypatch.setattr(
        tempfile,
        "mkdtemp",
        lambda suffix=None, prefix=None, dir=None, make=tempfile.mkdtemp: make(
            suffix, prefix, dir if dir and tmp_path in Path(dir).parents else tmp_path
        ),
    )
    code, out, error = run("solve", "gain/abilene", "--out", full / "plan")
    assert code == 2 and "optimal" in out and "No space left" in error
    assert "node,item,probability" in error if everywhere else co.read_result(error.split()[-1]).status == "optimal"


def python(script, **environment):
    return subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=HUNG_SECONDS,
    )


@pytest.mark.long
def test_a_full_or_damaged_numba_cache_costs_only_a_compile(tmp_path):
    (tmp_path / "kernel.py").write_text(
        "from cacheopt.compiled import compiled\n@compiled\ndef twice(x):\n    return 2 * x\n"
    )
    script = "import kernel; print(kernel.twice(21))"
    limited = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (64, 64)); " + script
    where = {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    assert python(limited, **where).stdout == python(script, **where).stdout == "42\n"
    [index] = (tmp_path / "cache").rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:30])
    assert python(script, **where).stdout == "42\n"


def test_no_library_prints_into_json():
    done = python(
        "import atexit, ctypes, os, sys, cacheopt as co; from cacheopt.cli.main import main\n"
        "def noisy(*a, solve=co.solve, **k):\n"
        "    print('python'); os.write(1, b'raw'); ctypes.CDLL(None).printf(b'buffered')\n"
        "    atexit.register(print, 'late')\n"
        "    return solve(*a, **k)\n"
        "co.solve = noisy; sys.argv[1:] = 'solve gain/abilene --json --solver-option output_flag=true'.split(); main()"
    )
    assert json.loads(done.stdout)["status"] == "optimal"
    assert all(word in done.stderr for word in ("python", "raw", "buffered", "late"))


@pytest.mark.long
def test_a_forked_pool_after_a_solve():
    done = python(
        "import multiprocessing, cacheopt as co\n"
        "def status(problem): return co.solve(problem, 'exact', solver_options={'threads': 3}).status\n"
        "problems = [co.Kelly(co.scenario('kelly/geant', seed)) for seed in range(3)]\n"
        "status(problems[0])\n"
        "with multiprocessing.get_context('fork').Pool(2) as pool: print(*pool.map(status, problems))"
    )
    assert done.stdout.split() == ["optimal"] * 3


def shipped(tiny):
    net = tiny.instance()
    yield from (preset(net) for preset in (co.CachingGain, co.Fair, co.Kelly, co.RateControl, co.Elastic))
    yield co.Kelly(net, cost=co.QueueLengthCost([0, 1, 4]))
    yield co.Elastic(net, cost="mm1", rent="quadratic", placement="integer")
    yield co.CachingGain(net, routing="nearest", scenarios=co.Scenarios(failures=[tiny.links[0]], score="worst"))
    yield co.Problem(net, co.Gain() - co.OpeningCost(2), [co.MaxSites(2), co.MaxThroughput(99)])
    for name, (objective, _) in OBJECTIVES.items():
        if not name.startswith(("own", "length")):
            yield co.Problem(net, objective, [co.CacheCapacity()])
    parts = (make(tiny) for make, _ in CONSTRAINTS.values())
    yield from (co.CachingGain(net, constraints=[part]) for part in parts if not callable(part))


def test_every_shipped_part_pickles_before_and_after_a_solve():
    for problem in shipped(Tiny(1)):
        twin, result = pickle.loads(pickle.dumps(problem)), co.solve(problem, gap=0.2)
        assert repr(pickle.loads(pickle.dumps(problem))) == repr(twin) == repr(problem)
        assert co.solve(twin, gap=0.2).objective == pytest.approx(pickle.loads(pickle.dumps(result)).objective)
    assert pickle.loads(pickle.dumps(co.UnsupportedError(["a", "b"]))).faults == ["a", "b"]


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/slurm/job/step\n",
            {
                "slurm/job/memory.max": "3000000000",
                "slurm/job/step/memory.max": "max",
                "slurm/job/memory.stat": "anon 2500000000\nfile 9\n",
            },
        ),
        (
            "7:cpu:/x\n4:memory:/job\n",
            {
                "memory/job/memory.limit_in_bytes": "3000000000",
                "memory/job/memory.stat": "rss 1\ntotal_rss 2500000000\n",
            },
        ),
    ],
)
def test_the_limit_of_a_nested_cgroup(own, files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    read = Path.read_text
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(Path, "read_text", lambda path: own if str(path) == "/proc/self/cgroup" else read(path))
    assert memory.free_bytes() == 5e8
