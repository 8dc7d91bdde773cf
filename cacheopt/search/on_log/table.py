"""The table of `compare` on a log."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cacheopt.clock import Clock
from cacheopt.errors import require_number
from cacheopt.evaluation.che import che
from cacheopt.instance.freshness import states_freshness
from cacheopt.io.logs import LogOptions
from cacheopt.models.problem import Problem
from cacheopt.optimality import REFUTED
from cacheopt.search.on_log.entrants import Entrant
from cacheopt.search.on_log.trial import Measured, Trial, require_replayable
from cacheopt.search.outcome import INTERRUPTED
from cacheopt.search.rows import COLUMNS, LOGGED, REPLAYED, Named, preloads
from cacheopt.search.solve import new_clock
from cacheopt.settings import Settings
from cacheopt.simulation.demand.recorded import Recorded
from cacheopt.simulation.estimates import Margins, error_note
from cacheopt.simulation.logged import disagreements

FIGURES = ("hit_ratio", "byte_hit_ratio", "misses", "origin_traffic", "fetch_traffic")
POLICIES = ("hybrid", "prefetch", "lru", "sieve", "s3-fifo", "arc", "perfect-lfu", "belady")
UNCOVERED = "the bound does not cover it, as it prefetches, leaves the paths or holds what nobody had asked for"
NO_BOUND = "nothing: a sample proves no bound"
TODAY = "what the real caches did, by the log's own cache status"
ABOVE = "it passes the bound, so they started warm, or have more room or longer lifetimes than the instance says"


def compare_on_log(
    problem: Problem,
    entries: Sequence[Named] | None,
    log: Any,
    how: LogOptions,
    train: float | None,
    sizes: Iterable[float] | None,
    settings: Settings,
    sample: float | None = None,
) -> pd.DataFrame:
    require_replayable(problem)
    factors = [1.0] if sizes is None else sorted({1.0, *(require_number("a size", f, least=1e-9) for f in sizes)})
    trial, clock = Trial(problem, Recorded(problem.instance, log, None, how, sample), train, settings.seed), Clock()
    plain = not problem.parts_beyond_caches
    entrants = [Entrant.of(trial, entry) for entry in entries or ("auto", "replan", *POLICIES * plain)]
    preloaded = trial.trained or any(preloads(entrant.name, entrant.options) for entrant in entrants)
    preloaded |= trial.logged is not None and trial.logged.shows_the_system and trial.logged.is_warm
    rows: list[dict[str, Any]] = []
    with clock.catching_interrupts():
        for factor in sorted(factors, key=lambda factor: factor != 1):
            if not clock.interrupted:
                made = _rows(trial.with_caches(factor), entrants, preloaded, sizes is not None, settings, clock)
                made += _today(trial, made[0]) if factor == 1 else []
                rows += [row | {"cache_factor": factor} for row in made]
        checked, nodes = _checked(trial, rows, settings, clock)
    further = [
        "kind",
        "covered",
        *FIGURES,
        "least_misses",
        *["cache_factor", "cache", "che_hit_ratio"] * (sizes is not None),
    ]
    table = pd.DataFrame(sorted(rows, key=lambda row: row["cache_factor"]), columns=[*COLUMNS, *further])
    table = table.astype(dict.fromkeys([*COLUMNS[1:7], *further[2:]], float))
    table.attrs = {
        "maximize": True,
        "measure": problem.measure,
        INTERRUPTED: clock.interrupted,
        "demand": "log",
        "instance": problem.instance.name,
        **trial.logged_counts,
        "sample": sample if trial.is_sampled else None,
        "covers": NO_BOUND if trial.is_sampled else covers(preloaded, trial.trained),
        "units": problem.units,
        "notes": (*trial.log.notes, *_error(trial, rows), *([] if nodes is None else disagreements(nodes, checked))),
        "hit_ratios": {
            row["method"]: dict(row["nodes"][["node", "hit_ratio"]].dropna().to_numpy().tolist())
            for row in rows
            if row["cache_factor"] == 1 and "nodes" in row
        },
        "checked": checked,
        "nodes": [] if nodes is None else nodes.to_dict("records"),
    }
    return table


def _error(trial: Trial, rows: list[dict[str, Any]]) -> list[str]:
    """That of the least sure row."""
    margins = [row["margins"] for row in rows if row.get("margins")]
    if trial.log.sample is None or not margins:
        return []
    return [error_note(trial.log.sample.share, Margins(*np.max(margins, axis=0)))]


def _checked(
    trial: Trial, rows: list[dict[str, Any]], settings: Settings, clock: Clock
) -> tuple[str, pd.DataFrame | None]:
    """The policy that is held against the log's own hit ratios, and its nodes: LRU, as nginx and Varnish run it."""
    if trial.logged is None or clock.interrupted:
        return "", None
    nodes = next((row["nodes"] for row in rows if row["method"] == "lru" and "nodes" in row), None)
    if nodes is None:
        found = Entrant("lru", "policy", "lru", {}).measure(trial, settings, clock)
        nodes = found.nodes if isinstance(found, Measured) else None
    return "lru", nodes


def covers(preloaded: bool, trained: bool = False) -> str:
    start = "whatever the caches hold at the start, and so every fixed plan" if preloaded else "from empty caches"
    if trained:
        start = "whatever the caches hold of the items seen in training, and so every plan made from those"
    return f"every policy that keeps to the paths and stores only what passes, even one that knows the future, {start}"


def reason(measured: Measured, trial: Trial) -> str:
    if trial.is_sampled:
        return "estimated from a sample of the log's items"
    part = f"the last {trial.count:,} requests of the log" if trial.trained else "the log"
    return f"replayed on {part}" + ("" if measured.covered else f"; {UNCOVERED}")


def _rows(
    trial: Trial, entrants: list[Entrant], preloaded: bool, for_curves: bool, settings: Settings, clock: Clock
) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for entrant in entrants:
        own = Clock(parent=clock)
        found = entrant.measure(trial, settings, own)
        row = {"method": entrant.label, "kind": entrant.kind, "seconds": own.elapsed, "covered": False}
        if isinstance(found, str) or found.stopped:
            rows.append(row | {"status": "unknown", "reason": found if isinstance(found, str) else found.stopped})
        else:
            row |= {"status": REPLAYED, "reason": reason(found, trial), "covered": found.covered}
            rows.append(
                row | {"objective": found.objective, "nodes": found.nodes, "margins": found.margins, **found.figures}
            )
        if clock.interrupted:
            break
    if trial.is_sampled:
        assert trial.net.cache is not None
        return [row | {"covered": False, "cache": trial.net.cache.sum()} for row in rows]
    most = trial.most(trial.counts_hits, preloaded, new_clock(settings, clock))
    each, bound = 1.0 if trial.counts_hits else trial.saving_of_a_hit, most / trial.seconds
    hits = most / each if each else trial.most(True, preloaded, new_clock(settings, clock)) if for_curves else np.nan
    best = max((row["objective"] for row in rows if row["covered"]), default=0.0)
    if best > bound * (1 + 1e-9):
        return [row | {"reason": f"{row['reason']}; {REFUTED}"} for row in rows]
    shared = {"bound": max(bound, best), "least_misses": trial.count - np.floor(hits * (1 + 1e-12))}
    if for_curves:
        assert trial.net.cache is not None
        seen = trial.seen(trial.start, trial.log.duration)
        drawn = np.nan if states_freshness(seen) else che(seen).attrs["hit_ratio"]  # it knows of no expiry
        shared |= {"cache": trial.net.cache.sum(), "che_hit_ratio": drawn}
    return [row | shared | _standing(row.get("objective"), shared["bound"]) for row in rows]


def _today(trial: Trial, other: dict[str, Any]) -> list[dict[str, Any]]:
    """The row of the real caches, if the log shows what they did. It shares its bound with the `other` rows."""
    if (found := trial.as_logged()) is None:
        return []
    row = {name: value for name, value in other.items() if name in ("bound", "least_misses", "cache", "che_hit_ratio")}
    row |= {"method": LOGGED, "kind": LOGGED, "status": LOGGED, "reason": TODAY, "covered": False, "seconds": 0.0}
    if "bound" in row:
        row |= _standing(found.objective, row["bound"])
        row["reason"] += f"; {ABOVE}" if found.objective > row["bound"] else ""
    return [row | {"objective": found.objective, **found.figures}]


def _standing(objective: float | None, bound: float) -> dict[str, float]:
    """A row that the bound does not cover may pass it. Its gap is then negative."""
    if objective is None:
        return {}
    if objective == bound:
        return {"gap": 0.0, "ratio": 1.0}
    return {"gap": (bound - objective) / max(bound, abs(objective)), "ratio": objective / bound if bound else np.nan}
