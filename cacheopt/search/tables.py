"""A solution as the tables of a Result."""

from typing import Any

import numpy as np
import pandas as pd

from cacheopt.arrays import Floats
from cacheopt.evaluation import Limit, Traffic
from cacheopt.instance import Solution
from cacheopt.instance.solution import requests_frame
from cacheopt.models.assessment import Assessment
from cacheopt.models.problem import Problem
from cacheopt.models.structure import fetched_by_period, rent_of, worth_of_capacity

ALL_LISTED = 100
OF_COPIES = ("placement", "caches")  # the same in all scenarios


def result_tables(problem: Problem, best: Assessment, prices: dict[str, Floats]) -> dict[str, Any]:
    """With scenarios or periods, the tables of all are stacked under a first column that names them."""
    each = [_tables(problem, case, traffic, prices) for case, traffic in enumerate(best.traffics)]
    tables = each[0] | {"variables": _variables(problem, best.solution)}
    if problem.split is None:
        return tables
    word, labels = problem.split.word, [case.label for case in problem.cases]
    for name, table in each[0].items():
        if table is not None and not (word == "scenario" and name in OF_COPIES):
            stacked = pd.concat([some[name] for some in each], keys=labels, names=[word])
            tables[name] = stacked.reset_index(0).reset_index(drop=True)
    scores = pd.DataFrame({word: labels, "weight": problem.weights, "score": best.scores})
    if (fetched := fetched_by_period(problem, best.traffics)) is not None:
        scores["fetched"] = fetched
    return tables | {"scores": scores}


def _tables(problem: Problem, case: int, traffic: Traffic, prices: dict[str, Floats]) -> dict[str, Any]:
    space, net, solution = problem.scopes[case], traffic.net, traffic.solution
    caches: dict[str, Any] = {"node": list(net.nodes), "stored": traffic.stored}
    if np.isfinite(space.packing.capacity).any():
        caches["cache"] = space.packing.capacity
    links: dict[str, Any] = {
        "source": net.node_names(net.link_source),
        "target": net.node_names(net.link_target),
        "load": traffic.load,
    }
    if np.isfinite(problem.instance.link_capacity).any():
        links["capacity"] = net.link_capacity
    if "cache" in prices:
        caches["price"] = prices["cache"]
    if "link" in prices:
        links["price"] = prices["link"]
    if (rent := rent_of(problem, case)) is not None:
        caches["rent"] = rent.costs(traffic.stored)
    if "capacity" in links and (worth := worth_of_capacity(problem, traffic)) is not None:
        links["price"] = links.get("price", 0.0) + worth
    caches["serves"] = np.bincount(net.server_node, minlength=len(net.nodes)).astype(float)
    if net.position is not None:
        caches["longitude"], caches["latitude"] = net.position.T
    requests = requests_frame(net).assign(rate=traffic.rate)
    return {
        "placement": solution.placement.frame(net),
        "rates": requests if problem.admits else None,
        "routing": None if solution.routing is None else solution.routing.frame(net),
        "routes": solution.routes_frame(net),
        "caches": pd.DataFrame(caches),
        "links": pd.DataFrame(links),
        "requests": None
        if solution.routing
        else requests.assign(cost=traffic.cost, gain=traffic.gain, hit=traffic.hit),
    }


def limit_table(prices: list[tuple[Limit, float]]) -> pd.DataFrame | None:
    """The dearest first. Of many limits, only those that have a price are listed."""
    rows = [(limit.text, price * limit.unit * limit.kind.per[1], limit.kind.per[0]) for limit, price in prices]
    rows = [row for row in rows if row[1] > 0] if len(rows) > ALL_LISTED else rows
    table = pd.DataFrame(rows, columns=["limit", "price", "per"])
    return table.sort_values("price", ascending=False, kind="stable", ignore_index=True) if rows else None


def _variables(problem: Problem, solution: Solution) -> pd.DataFrame | None:
    if problem.own is None or not (shown := problem.own.shown):
        return None
    values = solution.variables or {}
    rows = [(*key, float(values.get(key, variable.value))) for key, variable in shown.items()]
    return pd.DataFrame(rows, columns=["variable", "index", "value"])
