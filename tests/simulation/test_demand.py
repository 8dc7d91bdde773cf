"""Poisson demand, demand that changes, and logs."""

import numpy as np
import pandas as pd
import pytest

import cacheopt as co


def test_counts_are_poisson(line):
    counts = co.simulate(line([0], {"a": 3, "never": 0, "b": 7}), duration=1000, samples=1000).history["requests"]
    assert counts.mean() == pytest.approx(10, abs=0.3)
    assert counts.var() == pytest.approx(10, abs=1.5)


def test_one_seed_gives_all_policies_the_same_requests(line):
    net = line([1], {"a": 3, "b": 2, "c": 1})
    first, again, other = (co.simulate(net, "rr", duration=100, samples=10, seed=seed) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first.history, again.history)
    assert first.history["requests"].tolist() != other.history["requests"].tolist()
    ascent = co.simulate(net, "pga", duration=100, samples=10, seed=1)
    assert first.history["requests"].tolist() == ascent.history["requests"].tolist()


def test_the_warm_up_is_in_the_history_only(line):
    run = co.simulate(line([1], {"a": 10}), duration=100, warm_up=20, samples=4)
    assert run.history["time"].tolist() == [20, 40, 60, 80, 100]
    assert run.requests == run.hits == run.history["requests"].iloc[1:].sum()
    assert run.history["average_gain"].iloc[-1] == pytest.approx((run.history["requests"].sum() - 1) / 100)


@pytest.mark.long
def test_confidence_intervals_cover_95_times_in_100(star):
    alpha, far = 0.3, 4
    net, gain = star(alpha, far), alpha**2 * far + (1 - alpha) ** 2
    runs = (co.simulate(net, duration=1000, warm_up=10, samples=5, seed=seed) for seed in range(200))
    assert 180 <= sum(run.summary.loc["gain", "low"] <= gain <= run.summary.loc["gain", "high"] for run in runs) <= 198


CHANGES = pd.DataFrame({"time": [200, 100, 100], "item": ["a", "a", "b"], "node": "n0", "rate": [40, 0, 0]})


@pytest.mark.parametrize(
    "demand", [{100: 0, 200: [40, 0]}, lambda t: 1 if t < 100 else 0 if t < 200 else [40, 0], CHANGES]
)
def test_changing_demand(line, demand):
    run = co.simulate(line([0], {"a": 5, "b": 5}), demand=demand, duration=400, samples=4)
    assert run.history["expected_cost"].tolist() == [10, 0, 40, 40]
    assert run.history["request_rate"].tolist() == pytest.approx([10, 0, 40, 40], rel=0.1)


def test_a_file_of_changes_names_its_faults(line, tmp_path):
    path, net = tmp_path / "changes.csv", line([0, 0], {"a": 5})
    for rows, message in (
        ("5,a,n0,-1", "row 2: rate '-1' is negative"),
        ("5,a,n0,1\n6,c,n0,1", "row 3: unknown item 'c'"),
        ("5,a,n1,1", "row 2: the instance has no request for 'a' at 'n1'"),
        ("5,a,n0,1\n5,a,n0,2", "row 3: this time, item and node are listed twice"),
    ):
        path.write_text(f"time,item,node,rate\n{rows}\n")
        with pytest.raises(co.InputError, match=f"changes.csv, {message}"):
            co.simulate(net, demand=path)


def test_long_unsorted_logs_are_merged_by_time(line, tmp_path):
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"time": 1000 + rng.permutation(150_000) / 4, "item": rng.integers(4, size=150_000)})
    log.iloc[:90_000].to_csv(tmp_path / "first.csv", index=False)
    log.iloc[90_000:].to_csv(tmp_path / "second.csv", index=False)
    files = {"n0": [tmp_path / "first.csv", tmp_path / "second.csv"]}
    run = co.simulate(line([1], dict.fromkeys("0123", 1)), log=files, samples=7)
    assert (run.requests, run.duration) == (150_000, 149_999 / 4)
    assert run.hits == (log.sort_values("time")["item"].diff() == 0).sum()


def test_a_log_gives_the_gain_of_the_instance_made_from_it(tmp_path):
    path = tmp_path / "paris.csv"
    path.write_text("time,item,size\n0,a,5\n2,b,3\n3,a,5\n7,c,4\n10,b,3\n")
    net = co.assemble(None, co.read_log(path), cache="8 B")
    result = co.solve(co.CachingGain(net))
    assert co.simulate(net, result, log=path).gain == pytest.approx(result.objective) == (2 * 5 + 2 * 3) / 10


def test_a_log_may_ask_for_more_than_the_instance(line):
    log = pd.DataFrame({"time": range(5), "node": ["n0", "n1", "n0", "n0", "n1"], "item": ["a", "a", "z", "z", "a"]})
    net = line([1, 1], {"a": 1})
    run = co.simulate(net, log=log, samples=1)
    assert (run.requests, run.hits) == (5, 2)
    assert "2 logged requests for 1 items that the instance lacks" in run.notes[0]
    assert co.simulate(net, [("n1", "a")], log=log, samples=1).hits == 3
    assert co.simulate(net, log=log, duration=2.5, samples=1).requests == 3


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ({"item": ["a"], "node": ["mars"], "time": [None]}, "row 1: time is blank"),
        ({"item": ["a", "a"], "node": ["mars", "n0"]}, "requests at 'mars', which is no node"),
        ({"item": ["z"]}, "none of the log's items"),
        ({"item": []}, "the log has no requests"),
    ],
)
def test_a_log_that_does_not_fit(line, log, message):
    with pytest.raises(co.InputError, match=message):
        co.simulate(line([1], {"a": 1}), log=pd.DataFrame(log))
