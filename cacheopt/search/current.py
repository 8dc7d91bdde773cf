"""A plan beside today's placement: the headline figures before and after, and what to fetch and drop."""

from typing import Any

import numpy as np
import pandas as pd

from cacheopt.errors import InputError
from cacheopt.evaluation import Traffic
from cacheopt.evaluation.headline import headline
from cacheopt.instance import Instance, Placement, Solution
from cacheopt.models.assessment import Assessment
from cacheopt.models.cases import Periods
from cacheopt.models.problem import Problem


def todays_placement(problem: Problem, given: Any) -> Placement | None:
    """As given to `solve`, or else as a limit on changes or the periods state it."""
    net = problem.instance
    if given is None:
        stated = problem.known_plans
        if isinstance(problem.split, Periods) and problem.split.current is not None:
            stated.append(problem.split.start(net))
        return stated[0] if stated else None
    if isinstance(given, str) or hasattr(given, "__fspath__"):
        from cacheopt.io.solutions import read_solution_tables

        given = read_solution_tables(given)["placement"]
    today = Placement.from_table(net, getattr(given, "placement", given), "current")
    if (today.probability != 1).any():
        raise InputError("current takes whole copies, not probabilities")
    return today


def before_and_after(problem: Problem, best: Assessment, today: Placement | None) -> dict[str, Any]:
    """The fields of a Result. Without today's placement, "before" is empty caches on the instance's own paths."""
    solution = Solution(today or Placement.empty())
    earlier = [
        Traffic(scope.instance, scope.routed(solution) if today is not None and scope.has_options else solution)
        for scope in problem.scopes
    ]
    fields: dict[str, Any] = {
        "before": headline(earlier, problem.weights),
        "after": headline(list(best.traffics), problem.weights),
        "before_is_current": today is not None,
    }
    if today is None or not best.solution.whole:
        return fields
    net, plans = problem.instance, [traffic.solution.placement for traffic in best.traffics]
    if not isinstance(problem.split, Periods):
        return fields | {"changes": _changes(net, today, plans[0])}
    steps = [_changes(net, old, new) for old, new in zip([today, *plans], plans, strict=False)]
    stacked = pd.concat(steps, keys=[case.label for case in problem.cases], names=["period"])
    return fields | {"changes": stacked.reset_index(0).reset_index(drop=True)}


def _changes(net: Instance, old: Placement, new: Placement) -> pd.DataFrame:
    """By node, and there the drops first, since they make the room."""
    dropped, fetched = (
        Placement.of(one.node, one.item, 1 - other.at(net, one.node, one.item))
        for one, other in ((old, new), (new, old))
    )
    node, item = np.append(dropped.node, fetched.node), np.append(dropped.item, fetched.item)
    action = np.repeat(np.array(["drop", "fetch"], dtype=object), [len(dropped), len(fetched)])
    table = {"node": net.node_names(node), "item": net.item_names(item), "action": action, "size": net.item_size[item]}
    return pd.DataFrame(table).iloc[np.argsort(node, kind="stable")].reset_index(drop=True)
