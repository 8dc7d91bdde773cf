"""`simulate` and `compare` as they are called: arguments, the command line, interruption and memory."""

import json
import signal
import subprocess
import sys
import tracemalloc

import pandas as pd
import pytest

import cacheopt as co
from cacheopt.cli.simulate import POLICIES as POLICY_HELP
from cacheopt.simulation.catalog import POLICIES


def test_json_and_tables(run, tmp_path):
    code, out, _ = run("simulate", "gain/abilene", "--policy", "lru", "--duration", 50, "--json", "--out", tmp_path)
    printed, measured = json.loads(out), co.simulate(co.scenario("gain/abilene"), "lru", duration=50)
    assert code == 0
    assert all(printed[key] == getattr(measured, key) for key in ("gain", "cost", "hit_ratio", "requests"))
    assert printed["seconds"] > 0
    assert json.loads((tmp_path / "simulation.json").read_text()) == printed
    history = pd.read_csv(tmp_path / "simulation_history.csv")
    pd.testing.assert_frame_equal(history, measured.history, check_dtype=False)
    assert list(pd.read_csv(tmp_path / "simulation_link_history.csv")) == ["time", "source", "target", "load"]


def test_replay_of_a_result_folder_and_of_its_placement(run, tmp_path):
    result = co.solve(co.CachingGain(co.scenario("gain/abilene")))
    co.write(result, tmp_path)
    for solution in (tmp_path, tmp_path / "placement.csv"):
        _, out, _ = run("simulate", "gain/abilene", "--solution", solution, "--duration", 5, "--json")
        assert json.loads(out)["expected_gain"] == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--policy lur", "unknown policy 'lur' (did you mean 'lru'?)"),
        ("--policy pga:perid=2", "no 'perid' (did you mean 'period'?)"),
        ("--policy grd --option beta=0", "beta must be above 0"),
        ("--option seed=2", "no 'seed'"),
        ("--duration nan", "duration must be a finite number"),
        ("--duration 5 --warm-up 5", "leaves nothing of the duration"),
        ("--samples 0", "samples must be a whole number"),
        ("--queues", "capacity"),
        ("--alpha 2", "--alpha needs --problem"),
        ("--policy lru --solution plan", "not both"),
        ("--log missing.log", "missing.log"),
        ("--demand missing.csv", "missing.csv"),
    ],
)
def test_bad_input(run, arguments, message):
    code, out, error = run("simulate", "gain/abilene", *arguments.split())
    assert (code, out) == (2, "")
    assert message in error


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_copes_with_nothing_to_do(line, policy):
    assert policy in POLICY_HELP
    idle = line([1], {"a": 0}, price=1)
    tables = idle.tables(paths=False)
    at_server = co.Instance.from_tables(**tables | {"requests": {"item": ["a"], "node": ["server"], "rate": [1]}})
    empty = co.Instance.from_tables(**tables | {"requests": tables["requests"].iloc[:0]})
    for net in (idle, at_server, empty):
        run = co.simulate(net, policy, duration=250, samples=2)
        assert (run.gain, run.cost, run.hits) == (0, 0, 0)
        json.dumps(run.to_dict(), allow_nan=False)


def test_ctrl_c_keeps_what_was_measured(line):
    def progress(share):
        if share == 0.5:
            signal.raise_signal(signal.SIGINT)

    run = co.simulate(line([1], {"a": 5}), duration=1000, samples=10, progress=progress)
    assert (run.stopped, run.duration, len(run.history)) == ("interrupted", 500, 5)
    assert run.gain == pytest.approx(5, rel=0.1)


def test_a_time_limit_ends_an_endless_run(line):
    run = co.simulate(line([1], {"a": 5}), duration=1e15, warm_up=1e14, time_limit=0)
    assert run.stopped == "time limit"
    assert "during the warm-up" in run.notes[0]
    assert run.gain == pytest.approx(5, rel=0.1)


def test_memory_does_not_grow_with_the_requests(line):
    net, peaks = line([1], {"a": 500, "b": 500}), []
    for duration in (1, 400, 4000):
        tracemalloc.start()
        co.simulate(net, duration=duration, samples=2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_compare_measures_policies_against_the_bound(star):
    class Never(co.Policy):
        pass

    lru = ("lru", {"duration": 20_000, "samples": 2000})
    table = co.compare(co.CachingGain(star(0.3, 10)), [lru, Never, "exact"])
    assert table["status"].tolist() == ["simulated", "simulated", "optimal"]
    assert table["objective"].tolist() == pytest.approx([0.3**2 * 10 + 0.7**2, 0, 3], rel=0.05)
    assert table["bound"].to_numpy() == pytest.approx(3)


def test_compare_refuses_a_policy_that_the_bound_does_not_cover(star, diamond):
    limited = co.CachingGain(star(0.3, 10), constraints=[co.MinHitRatio(0.5)])
    with pytest.raises(co.UnsupportedError, match="cannot honour MinHitRatio"):
        co.compare(limited, ["lru"])
    with pytest.raises(co.UnsupportedError, match="needs free routing"):
        co.compare(co.Elastic(diamond(1, 1)), ["gp"])


def test_only_a_simulation_loads_numba():
    script = (
        "import sys, cacheopt as co, cacheopt.cli.main; co.simulate, co.Policy, co.Simulation;"
        "co.compare(co.CachingGain(co.scenario('gain/abilene')), ['greedy']); print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
