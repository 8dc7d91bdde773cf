"""Against a real scheduler and two workers, each a process of its own on loopback."""

import json
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest
from children import HUNG_SECONDS
from limits import AMPLE

import cacheopt as co

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path):
    started, contact = [], tmp_path / "scheduler.json"

    def start(module, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.{module}", "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", *map(str, arguments)]
        started.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))

    try:
        start("dask_scheduler", "--port", 0, "--scheduler-file", contact)
        while not (contact.exists() and contact.read_text().endswith("}")):
            assert started[0].poll() is None
            time.sleep(0.1)
        address = json.loads(contact.read_text())["address"]
        for _ in range(2):
            start("dask_worker", address, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=HUNG_SECONDS)
        yield address, started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


@pytest.mark.long
def test_the_same_table_although_a_worker_is_killed(cluster, study, tmp_path, reference):
    address, workers = cluster
    table = co.run_study(
        study(), tmp_path / "out", scheduler=address, progress=lambda done, *_: done == 4 and workers[0].kill()
    )
    assert workers[0].wait() != 0
    pd.testing.assert_frame_equal(table.drop(columns="seconds"), reference)


def test_an_address_that_is_none(study, tmp_path, run):
    code, _, error = run("study", study(), "--out", tmp_path / "out", "--scheduler", "nothing://at-all")
    assert code == 2 and "cannot reach a Dask scheduler" in error


@pytest.mark.long
def test_ctrl_c_stops_the_runs_on_the_workers(cluster, tmp_path):
    address, workers = cluster
    endless = {"problem": "fair", "scenarios": ["fair/hypercube"], "gap": 0, **AMPLE}
    endless |= {"parameters": {"per": "item", "alpha": 2}, "methods": ["exact", "greedy"]}

    def computing():
        pids = {worker.pid for worker in workers}
        known = (process.info for process in psutil.process_iter(["ppid", "status"]))
        return [child for child in known if child["ppid"] in pids and child["status"] != psutil.STATUS_ZOMBIE]

    def interrupt(done, *_):
        if done:
            assert computing()
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        co.run_study(endless, tmp_path / "out", scheduler=address, progress=interrupt)
    deadline = time.monotonic() + HUNG_SECONDS
    while computing():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.mark.long
def test_a_cluster_counts_a_folder_of_logs(cluster, run, tmp_path):
    (logs := tmp_path / "logs").mkdir()
    for number in range(5):
        (logs / f"site{number % 2}.log.{number}").write_text("a\n" + f"item{number}\n" * number)
    alone = run("inspect", logs, "--json")
    assert alone[0] == 0
    assert run("inspect", logs, "--json", "--scheduler", cluster[0])[:2] == alone[:2]


@pytest.mark.long
def test_a_problem_of_ones_own_on_a_generated_instance(cluster, tmp_path):
    def mine(net, most):
        return co.CachingGain(net, constraints=[lambda m: m.copies["i0"] <= most])

    def drawn(seed):
        return co.scenario("gain/abilene", seed)

    study = {"problem": mine, "scenarios": drawn, "parameters": {"most": [0, 1]}, "gap": 1e-9}
    table = co.run_study(study, tmp_path / "out", scheduler=cluster[0])
    assert list(table["objective"]) == pytest.approx([co.solve(mine(drawn(0), n), gap=1e-9).objective for n in (0, 1)])
