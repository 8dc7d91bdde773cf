"""Attributes, a one-way link, an item without an origin, routes and cases open whole. They are never rewritten."""

from pathlib import Path

import pytest

import cacheopt as co

HERE = Path(__file__).parent / "format-3"
CASES = {"periods": co.Periods("day", 0.25), "scenarios": co.Scenarios("day", "cvar", 0.75)}


def test_the_instance_is_written_back_as_it_is(tmp_path):
    co.write(co.read(HERE / "instance"), tmp_path)
    for file in (HERE / "instance").iterdir():
        assert (tmp_path / file.name).read_bytes() == file.read_bytes()


@pytest.mark.parametrize("kind", CASES)
def test_a_result_opens_whole_and_means_the_same(kind):
    result = co.read_result(HERE / kind)
    verdict = co.certify(co.CachingGain(co.read(HERE / "instance"), routing="nearest", **{kind: CASES[kind]}), result)
    assert (verdict.status, verdict.objective, verdict.notes) == ("optimal", pytest.approx(result.objective), ())
    assert result.scores[kind[:-1]].tolist() == ["Mon", "=Tue"]
    assert verdict.routes.to_numpy().tolist() == result.routes.to_numpy().tolist()


def test_a_certificate_still_verifies():
    result = co.read_result(HERE / "certified")
    for given in (result, HERE / "certified"):
        verdict = co.verify(HERE.parent / "format-1" / "instance", given)
        assert (verdict.verified, verdict.bound) == (True, pytest.approx(result.verified_bound))
    assert result.limits["per"].tolist() == ["unit of size"]


def test_units_and_what_is_sent_are_written_back_as_they_are(tmp_path):
    net = co.read(HERE / "units-instance")
    assert [net.units[name] for name in ("size", "rate", "cost")] == ["B", "/s", "ms"]
    co.write(net, tmp_path)
    for file in (HERE / "units-instance").iterdir():
        assert (tmp_path / file.name).read_bytes() == file.read_bytes()


def test_a_result_keeps_its_units_figures_and_changes():
    result = co.read_result(HERE / "changes")
    verdict = co.certify(co.CachingGain(co.read(HERE / "units-instance")), result, current=[("edge", "film")])
    assert verdict.objective == pytest.approx(result.objective) == (0.005 * 1e9 + 0.0025 * 1.5e9) * 45
    assert (result.units, result.before_is_current) == (verdict.units, True)
    assert (result.before, result.after) == (pytest.approx(verdict.before), pytest.approx(verdict.after))
    assert result.changes.to_numpy().tolist() == verdict.changes.to_numpy().tolist()
