"""A result with a proof, a tolerance and variables of the user's own opens whole. It is never rewritten."""

import json
from pathlib import Path

import pyomo.core as pyo

import cacheopt as co

HERE = Path(__file__).parent
SAVED = HERE / "format-2" / "own-variables"


def one_site(m):
    m.open = pyo.Var(m.nodes, domain=pyo.Binary)
    return [sum(m.open.values()) <= 1, *(m.x[v, i] <= m.open[v] for v, i in m.x)]


def test_it_opens_whole_and_means_the_same():
    result, summary = co.read_result(SAVED), json.loads((SAVED / "result.json").read_text(encoding="utf-8"))
    assert (summary["format"], result.proof, result.tolerance) == (2, summary["proof"], summary["tolerance"])
    assert result.variables["index"].tolist() == ["007", "São Paulo", "=hub", "NA"]
    problem = co.CachingGain(co.read(HERE / "format-1" / "instance"), constraints=[one_site])
    verdict = co.certify(problem, SAVED)
    assert (verdict.objective, verdict.notes) == (result.objective, ())
    assert verdict.variables.equals(result.variables)


def test_format_1_has_none_of_them():
    result = co.read_result(HERE / "format-1" / "gain")
    assert (result.proof, result.tolerance, result.variables) == (None, None, None)
