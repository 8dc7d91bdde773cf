"""Folders that a release wrote open whole. They are never rewritten."""

import csv
import json
from pathlib import Path

import pandas as pd
import pytest

import cacheopt as co

SAVED = Path(__file__).with_name("format-1")
PROBLEMS = {
    "gain": co.CachingGain,
    "fair": lambda net: co.Fair(net, alpha=2, per="user"),
    "kelly": co.Kelly,
    "rate": co.RateControl,
    "elastic": lambda net: co.Elastic(net, routing="free"),
}
TABLES = {
    "placement.csv": "placement",
    "rates.csv": "rates",
    "routing.csv": "routing",
    "cache_use.csv": "caches",
    "link_use.csv": "links",
    "request_cost.csv": "requests",
    "history.csv": "history",
}


def assert_holds(frame, path):
    """Every cell of the file, read without the package, is among the frame's."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    for row in rows:
        matches = pd.Series(True, index=frame.index)
        for name, cell in zip(header, row, strict=True):
            if cell:
                numeric = pd.api.types.is_numeric_dtype(frame[name])
                matches &= frame[name] == (float(cell) if numeric else cell.removeprefix("'"))
        assert matches.any(), (path.name, row)
    assert len(frame) == len(rows)


def test_the_instance_opens_whole():
    net = co.read(SAVED / "instance")
    assert net.nodes == ("007", "São Paulo", "=hub", "NA")
    for name, frame in net.tables().items():
        assert_holds(frame, SAVED / "instance" / f"{name}.csv")


@pytest.mark.parametrize("name", [*PROBLEMS, "infeasible"])
def test_a_result_opens_whole(name):
    result = co.read_result(SAVED / name)
    summary = json.loads((SAVED / name / "result.json").read_text(encoding="utf-8"))
    assert summary.pop("format") == 1
    for file in summary.pop("tables"):
        assert_holds(getattr(result, TABLES[file]), SAVED / name / file)
    assert {key: list(result.notes) if key == "notes" else getattr(result, key) for key in summary} == summary


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_saved_solution_still_means_the_same(name):
    verdict = co.certify(PROBLEMS[name](co.read(SAVED / "instance")), SAVED / name, gap=0.05)
    assert verdict.objective == pytest.approx(co.read_result(SAVED / name).objective, rel=1e-9)
