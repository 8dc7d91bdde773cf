"""The prices of a certificate: the dual by requests, and a best-first tree where it leaves a gap."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cacheopt.certificates.statement import Text
from cacheopt.clock import Clock
from cacheopt.instance import Instance
from cacheopt.models.statement.curves import Curves
from cacheopt.program.program import Role
from cacheopt.program.translation import Translation
from cacheopt.relaxations.lagrangian.branching import BranchAndBound, Climbing, Goal, Node, climb
from cacheopt.relaxations.lagrangian.request_dual import RequestDual

Tree = dict[str, Any]


@dataclass(frozen=True)
class TreeParams:
    most_options: int = 20_000  # of a program that is branched on
    most_checks: int = 3_000_000  # options × leaves, which is what the verifier's time grows with
    digits: int = 11  # of a request's number


PARAMS = TreeParams()
AT_THE_ROOT = Climbing(look=10, patience=20)
AFTER_A_BRANCH = Climbing(look=10, patience=6)


def proof_tree(translation: Translation, text: Text, dual: RequestDual, goal: Goal, clock: Clock) -> Tree:
    net, copies, program = translation.problem.instance, translation.layout.copies, translation.program
    branching = translation.problem.integer and program.options <= PARAMS.most_options
    root = climb(dual, goal, AT_THE_ROOT, clock.leaving(0.5) if branching else clock)
    search = BranchAndBound(root, program.columns.role == Role.COPY, AFTER_A_BRANCH, fixing=False)
    whole: Tree = {}
    leaves = {root.number: (root, whole)}
    while branching and len(leaves) * max(program.options, 1) < PARAMS.most_checks and not clock.expired:
        if (branch := search.branch(goal, clock)) is None:
            break
        _, tree = leaves.pop(branch.parent.number)
        tree["branch"] = [net.nodes[copies.node[branch.column]], net.items[copies.item[branch.column]]]
        for side, child in (("without", branch.without), ("with", branch.held)):
            leaves[child.number] = child, tree.setdefault(side, {})
    for leaf, tree in leaves.values():
        tree.update(_written(translation, text, leaf))
    return whole


def _written(translation: Translation, text: Text, leaf: Node) -> Tree:
    """A request's number is the saving that it keeps: its priced cost at a server, less what it pays."""
    net, proof, scored = translation.problem.instance, leaf.proof, leaf.bound < np.inf
    program = leaf.dual.program
    priced_cost = program.on_columns.T @ proof.price + (program.columns.cost if scored else 0.0)
    kept = np.zeros(len(net.request_rate))
    kept[translation.chained_requests] = np.maximum(
        leaf.dual.payments.at_servers(proof.weight, priced_cost) - proof.paid, 0
    )

    prices = {}
    for first, limits, which in translation.limit_rows:
        place = text.limits.index(limits)
        for row in np.flatnonzero(proof.price[first : first + len(which)] > 0).tolist():
            prices[f"{place}>{limits.words(int(which[row])).key}"] = float(proof.price[first + row])
    tangents: dict[str, float] = {}
    for rows, curves, amount in translation.curve_sources:
        place = next(place for place, argument in enumerate(text.arguments) if argument is curves.argument)
        keys = (f"{place}>{key}" for key in _keys(curves, net))
        tangents |= dict(zip(keys, amount(proof.tangent_at[rows]).tolist(), strict=True))
    requests = [float(f"{value:.{PARAMS.digits}g}") for value in kept.tolist()]
    return {"prices": prices, "tangents": tangents, "requests": requests} | ({} if scored else {"infeasible": True})


def _keys(curves: Curves, net: Instance) -> Sequence[object]:
    if curves.keys is not None:
        return curves.keys()
    return net.nodes if curves.names == {"stored"} else [">".join(link) for link in net.links]
