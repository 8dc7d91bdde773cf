"""A solution as the tables of a Result."""

from typing import Any

import numpy as np
import pandas as pd

from cacheopt.arrays import Floats
from cacheopt.evaluation import Limit, SolutionSpace, Traffic
from cacheopt.instance import Solution
from cacheopt.instance.solution import requests_frame
from cacheopt.models.papers.elastic import Rent
from cacheopt.models.parts.across import FetchCost
from cacheopt.models.parts.link_cost import LinkCost
from cacheopt.models.problem import Problem
from cacheopt.search.assessment import Assessment

ALL_LISTED = 100
OF_COPIES = ("placement", "caches")  # the same in all scenarios


def result_tables(problem: Problem, best: Assessment, prices: dict[str, Floats]) -> dict[str, Any]:
    """With scenarios or periods, the tables of all are stacked under a first column that names them."""
    each = [_tables(problem, *case, prices) for case in zip(problem.scopes, best.traffics, strict=True)]
    tables = each[0] | {"variables": _variables(problem, best.solution)}
    if problem.split is None:
        return tables
    word, labels = problem.split.word, [case.label for case in problem.cases]
    for name, table in each[0].items():
        if table is not None and not (word == "scenario" and name in OF_COPIES):
            stacked = pd.concat([some[name] for some in each], keys=labels, names=[word])
            tables[name] = stacked.reset_index(0).reset_index(drop=True)
    scores = pd.DataFrame({word: labels, "weight": problem.weights, "score": best.scores})
    for _, term in problem.objective.terms():
        if isinstance(term, FetchCost):
            scores["fetched"] = term.fetched(problem.instance, best.traffics)
    return tables | {"scores": scores}


def _tables(problem: Problem, space: SolutionSpace, traffic: Traffic, prices: dict[str, Floats]) -> dict[str, Any]:
    net, solution = traffic.net, traffic.solution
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
    for weight, term in problem.objective.terms():
        if isinstance(term, Rent):
            caches["rent"] = term.rents(net, traffic.stored)
        elif isinstance(term, LinkCost) and term.needs_stability and "capacity" in links and not problem.split:
            links["price"] = links.get("price", 0.0) + abs(weight) * _worth_of_capacity(term, traffic)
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
    if problem.statement is None or not (shown := problem.statement.shown):
        return None
    values = solution.variables or {}
    rows = [(*key, float(values.get(key, variable.value))) for key, variable in shown.items()]
    return pd.DataFrame(rows, columns=["variable", "index", "value"])


def _worth_of_capacity(cost: LinkCost, traffic: Traffic) -> Floats:
    """How fast each queue's cost falls with its capacity, at these loads."""
    net, step = traffic.net, 1e-7
    saved = cost.link_costs(net, traffic.load) - cost.link_costs(net.changed(capacity_factor=1 + step), traffic.load)
    return np.divide(saved, step * net.link_capacity, out=np.zeros(len(saved)), where=net.link_capacity > 0)
