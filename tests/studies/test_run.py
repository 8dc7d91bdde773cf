import json
import signal
import subprocess
import sys
from contextlib import suppress

import pandas as pd
import psutil
import pytest

import cacheopt as co
from cacheopt.studies.file import load_study
from cacheopt.studies.plan import Plan
from cacheopt.studies.shipped import shipped_names, study_file

# It kills itself, since a kill from outside might come after the last run.
KILLED_AFTER_THREE = """
import signal, sys, cacheopt as co
co.run_study(*sys.argv[1:], jobs=1, progress=lambda done, *_: done == 3 and signal.raise_signal(signal.SIGKILL))
"""


def saved(folder):
    return {file.name: file.read_text() for file in (folder / "runs").glob("[0-9a-f]*.json")}


def test_the_table_has_each_run_against_its_cases_optimum(reference):
    assert len(reference) == 12
    for row in reference.itertuples():
        problem = co.CachingGain(co.scenario("gain/abilene", row.seed).changed(cache=row.cache))
        assert row.objective == pytest.approx(co.solve(problem, row.method, seed=row.seed).objective)
        assert row.bound == pytest.approx(co.solve(problem, "exact").objective, rel=1e-4)
        assert row.gap == pytest.approx(1 - row.objective / row.bound, abs=1e-12)


@pytest.mark.long
def test_a_killed_study_resumes_without_redoing_or_losing_a_run(study, tmp_path, reference):
    path, out = study(), tmp_path / "out"
    assert subprocess.run([sys.executable, "-c", KILLED_AFTER_THREE, path, out]).returncode == -signal.SIGKILL
    before, events = saved(out), []
    assert len(before) == 3
    assert (co.read_study(out)["status"] == "pending").sum() == 12 - len(before)
    table = co.run_study(path, out, progress=lambda done, total, text: events.append(done))
    assert events == list(range(len(before), 13)) and before.items() <= saved(out).items()
    pd.testing.assert_frame_equal(table.drop(columns="seconds"), reference)


@pytest.mark.long
def test_a_killed_worker_does_not_stop_the_rest(study, tmp_path, reference):
    killed = []

    def kill_workers(done, total, text):
        if done == 2:
            for child in psutil.Process().children():
                with suppress(psutil.NoSuchProcess):  # left by another test
                    if "cacheopt.studies.worker" in child.cmdline():
                        child.kill()
                        killed.append(child)

    table = co.run_study(study(), tmp_path / "out", jobs=2, progress=kill_workers)
    assert killed
    pd.testing.assert_frame_equal(table.drop(columns="seconds"), reference)


def test_a_failed_run_does_not_stop_the_rest(study, tmp_path, run):
    path = study('scenarios = "gain/abilene"\nmethods = ["greedy", "continuous-greedy:steps=-1"]')
    code, output, error = run("study", path, "--out", tmp_path / "out", "--jobs", 1, "--json")
    good, bad = json.loads(output)
    assert code == 4 and "1 of 3 runs failed" in error
    assert good["objective"] <= good["bound"] and bad["status"] == "failed" and "steps" in bad["reason"]


@pytest.mark.long
def test_only_what_changed_is_run_again(study, tmp_path):
    co.write(co.scenario("gain/abilene"), tmp_path / "net")
    path, out = study('scenarios = "net"\nmethods = "exact"'), tmp_path / "out"
    first = co.run_study(path, out, jobs=1)
    before = saved(out)
    co.run_study(study('scenarios = "net"\nmethods = ["exact", "greedy"]'), out, jobs=1)
    assert len(saved(out)) == 2 and before.items() <= saved(out).items()
    nodes = tmp_path / "net" / "nodes.csv"
    pd.read_csv(nodes).assign(cache=1).to_csv(nodes, index=False)
    assert co.run_study(path, out, jobs=1)["objective"][0] < first["objective"][0]


def test_a_damaged_run_is_made_again(study, tmp_path):
    path, out, events = study('scenarios = "gain/abilene"'), tmp_path / "out", []
    first = co.run_study(path, out, jobs=1)
    next((out / "runs").iterdir()).write_text('{"format": 1, "stat')
    again = co.run_study(path, out, jobs=1, progress=lambda *event: events.append(event[2]))
    assert "made again" in events[0] and again["objective"][0] == first["objective"][0]


def test_a_folder_with_other_files_is_left_alone(study, tmp_path):
    (tmp_path / "table.csv").write_text("mine")
    with pytest.raises(co.InputError, match="not part of an earlier study"):
        co.run_study(study(), tmp_path)
    assert (tmp_path / "table.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("scenarios = [", "mine.toml"),
        ('methods = ["greedy"]', "it needs scenarios"),
        ('scenarios = "gain/gaent"', "gain/geant"),
        ('scenarios = "gain/geant"\nmethods = ["gredy"]', "greedy"),
        ('scenarios = "gain/geant"\nmethods = ["lbsb"]', "does not serve"),
        ('scenarios = "gain/geant"\nalpha = 2', "belongs under"),
        ('scenarios = "gain/geant"\nparameters.cache = [nan]', "finite"),
        ('scenarios = "gain/geant"\nseeds = 90000\nparameters.cache = [1, 2]', "the limit is"),
    ],
)
def test_a_bad_study_is_refused_before_any_run(study, tmp_path, run, text, said):
    code, _, error = run("study", study(text), "--out", tmp_path / "out")
    assert code == 2 and said in error and not (tmp_path / "out").exists()


@pytest.mark.long
@pytest.mark.parametrize("name", ["gain", "fair", "kelly", "rate", "elastic"])
def test_each_papers_study_is_valid_and_its_quick_form_is_shorter(name):
    assert name in shipped_names()
    quick, full = (Plan(load_study(study_file(name), quick)).outline.runs for quick in (True, False))
    assert 0 < len(quick) < len(full)
