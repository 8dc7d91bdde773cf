"""The tidy table: one row a run, measured against the best bound of its case."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cacheopt.models.search import FINEST_GAP, SOLVER_SLACK
from cacheopt.result import improvement_ratio, relative_gap
from cacheopt.studies.outline import PENDING, Outline, Record

ALWAYS = ("objective", "bound", "gap", "absolute_gap", "ratio", "guarantee", "baseline", "improvement", "seconds")
WHERE_KNOWN = (
    "hit_ratio",
    "gain_deviation",
    "caching_gain",
    "price_of_fairness",
    "price_of_fairness_at_most",
    "peak_utilisation",
    "admitted_share",
    "link_cost",
    "rent_paid",
    "cache_rented",
)
FIGURES = (*ALWAYS, *WHERE_KNOWN)
SOLVED = ("optimal", "feasible")
NOT_MADE = Record(PENDING, None, None, "", {})


def tidy_table(outline: Outline, records: Mapping[str, Record]) -> pd.DataFrame:
    rows = []
    for section in outline.experiments:
        for case, keys in section.cases():
            made = [records.get(key, NOT_MADE) for key in keys]
            bound, refuted = _best_bound(made)
            labels: dict[str, Any] = {"experiment": section.name, "problem": section.problem, "scenario": case.scenario}
            labels |= case.parameters | {"seed": case.seed}
            for method, record in zip(section.methods, made, strict=False):
                rows.append(labels | {"method": method} | _against(record, bound, section.gap, refuted))
    parameters = dict.fromkeys(name for section in outline.experiments for name in section.parameters)
    figures = [*ALWAYS, *(name for name in WHERE_KNOWN if any(name in row for row in rows))]
    columns = ["experiment", "problem", "scenario", *parameters, "seed", "method", "status", *figures]
    table = pd.DataFrame(rows, columns=[*columns, "measure", "maximize", "reason"])
    return table.astype(dict.fromkeys(figures, float))


def _best_bound(records: list[Record]) -> tuple[float | None, bool]:
    """The tightest bound that no run's solution contradicts, and whether one was contradicted."""
    if any(record.status == "infeasible" for record in records):
        return None, False
    sign = -1.0 if any(record.maximize for record in records) else 1.0
    values = [sign * r.objective for r in records if r.status in SOLVED and r.objective is not None]
    bounds = [sign * record.bound for record in records if record.bound is not None]
    best = min(values, default=float("inf"))
    valid = [min(bound, best) for bound in bounds if bound <= best or relative_gap(best, bound) <= SOLVER_SLACK]
    return (sign * max(valid) + 0.0 if valid else None), len(valid) < len(bounds)


def _against(record: Record, bound: float | None, gap: float, refuted: bool) -> dict[str, Any]:
    names = ("status", "objective", "guarantee", "baseline", "seconds", "measure", "maximize", "reason")
    row: dict[str, Any] = {name: value for name, value in (record.figures or {}).items() if name in WHERE_KNOWN}
    row |= {name: getattr(record, name) for name in names} | {"bound": bound}
    value, sign = record.objective, 1 if record.maximize else -1
    if value is not None and record.baseline is not None:
        row["improvement"] = sign * (value - record.baseline) + 0.0
    if value is not None and bound is not None:
        # Negative only for a simulated mean, which chance can carry past the bound.
        side = -1 if sign * (value - bound) > 0 else 1
        row |= {"gap": side * relative_gap(value, bound), "absolute_gap": side * abs(bound - value)}
        row["ratio"] = improvement_ratio(value, bound, record.baseline, bool(record.maximize))
        if record.status in SOLVED and row["gap"] <= max(gap, FINEST_GAP):
            row |= {"status": "optimal", "reason": None}
        elif record.status == "optimal":
            row["status"] = "feasible"
    if refuted:
        row["reason"] = "; ".join(filter(None, [row["reason"], "a bound that a solution contradicts was discarded"]))
    return row
