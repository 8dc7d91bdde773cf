"""A problem as the plain data that the verifier reads, or the reason why it has no certificate."""

from dataclasses import asdict
from typing import Any

import numpy as np

from cacheopt.errors import UnsupportedError
from cacheopt.instance import Instance
from cacheopt.instance.candidates import cheapest_candidates
from cacheopt.models.papers.elastic import RENTS, Congestion, Rent
from cacheopt.models.papers.fair import FairGain
from cacheopt.models.papers.gain import Gain
from cacheopt.models.papers.kelly import QueueCost
from cacheopt.models.papers.rate import RateUtility
from cacheopt.models.parts import constraints as limits
from cacheopt.models.parts.base import Objective, Part
from cacheopt.models.parts.hits import Hits
from cacheopt.models.parts.sites import MaxSites, MaxThroughput, by_node
from cacheopt.models.problem import Problem


def refusal(what: object) -> UnsupportedError:
    return UnsupportedError(f"a certificate cannot cover {what}; solve without one, and the bound is still valid")


def statement(problem: Problem) -> dict[str, Any]:
    net = problem.instance
    for lacking, what in (
        (problem.routing == "free", "free routing"),
        (problem.split, "scenarios or periods"),
        (isinstance(problem.paths, list), "candidate paths of your own"),
        (len(net.originless), "items without an origin"),
        (problem.settings.get("chunk"), "chunks, which are not in the instance's tables"),
    ):
        if lacking:
            raise refusal(what)
    stated = {
        "maximize": problem.objective.maximize,
        "objective": [{**_objective(term), "weight": abs(weight)} for weight, term in problem.objective.terms()],
        "constraints": [_constraint(part, net) for part in problem.constraints],
        "placement": problem.placement,
        "routing": problem.routing,
        "reach": problem.reach,
        "paths": problem.paths,
    }
    if sum(isinstance(term, FairGain) for _, term in problem.objective.terms()) > 1:
        raise refusal("a sum of several fair utilities")
    if isinstance(problem.paths, int):
        group, paths = cheapest_candidates(net, problem.paths)
        stated["candidates"] = {
            ">".join(
                [
                    net.nodes[net.request_node[r]],
                    *sorted(net.node_names(net.server_node[net.server_item == net.request_item[r]])),
                ]
            ): [[net.nodes[node] for node in way] for way in paths[group[r]]]
            for r in np.unique(group, return_index=True)[1].tolist()
        }
    return stated


def _objective(term: Objective) -> dict[str, Any]:
    """Subclasses of a user's may mean anything, so the classes have to be ours exactly."""
    name = type(term).__name__ if type(term).__module__.startswith("cacheopt.") else ""
    match term:
        case Gain() | Hits() if name:
            return {"part": name}
        case FairGain(per=str()) if name:
            return {"part": "FairGain", "alpha": term.alpha, "epsilon": term.epsilon, "per": term.per}
        case RateUtility(own=None) if name:
            return {"part": "RateUtility", "alpha": term.alpha, "epsilon": term.epsilon}
        case QueueCost() if name:
            return {"part": "QueueCost", "cost": term.cost, "servers": term.servers}
        case Congestion() if name:
            return {"part": "Congestion", "cost": term.cost}
        case Rent() if name and term.function is RENTS.get(term.name):
            return {"part": "Rent", "function": term.name}
    raise refusal(repr(term))


def _constraint(part: Part, net: Instance) -> dict[str, Any]:
    named: dict[str, Any] = {"part": type(part).__name__}
    match part if type(part).__module__.startswith("cacheopt.") else None:
        case limits.CacheCapacity():
            return named
        case (
            limits.CacheBudget()
            | limits.LinkCapacity()
            | limits.MinHitRatio()
            | limits.MaxRequestCost()
            | MaxSites() as plain
        ):
            return named | {name: float(value) for name, value in asdict(plain).items()}
        case limits.MaxChanges() as changes:
            return named | {
                "copies": list(map(list, changes.names(net))),
                "most": changes.most,
                "removals": bool(changes.removals),
            }
        case limits.Pinned() | limits.Forbidden() as some:
            return named | {"copies": list(map(list, some.names(net)))}
        case limits.Copies() as copies:
            items = None if copies.items is None else [net.items[number] for number in copies.numbers(net)]
            return named | {
                "least": float(copies.least),
                "most": None if copies.most is None else float(copies.most),
                "items": items,
            }
        case MaxThroughput() as throughput:
            values = zip(net.nodes, by_node("most", throughput.most, net, np.inf).tolist(), strict=True)
            return named | {"most": {node: most for node, most in values if most < np.inf}}
    raise refusal(repr(part))
