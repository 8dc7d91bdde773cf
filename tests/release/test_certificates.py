"""Certificates that a release has written still verify. They are never rewritten."""

from pathlib import Path

import pytest

import cacheopt as co
from cacheopt.certificates import verify as verifier

HERE = Path(__file__).parent / "format-3"


@pytest.mark.parametrize(
    ("instance", "name"),
    [
        ("sized-instance", "certified-queues"),
        ("sized-instance", "certified-rates"),
        ("sized-instance", "certified-loose"),
        ("instance", "certified-format-2"),
    ],
)
def test_the_verifier_derives_the_bound_that_was_written(instance, name):
    found = verifier.verify(HERE / instance, HERE / name)
    assert (found["reason"], found["bound"]) == (None, pytest.approx(co.read_result(HERE / name).verified_bound))


def test_a_status_that_format_1_does_not_prove_is_named():
    net = co.read(HERE / "sized-instance")
    verdict = co.verify(net, HERE / "certified-loose", expect=co.CachingGain(net, constraints=[co.MaxSites(1)]))
    assert co.read_result(HERE / "certified-loose").status == "optimal"
    assert (verdict.verified, verdict.optimal) == (True, False)
    assert {"status", "bound"} <= set(verdict.unchecked)
