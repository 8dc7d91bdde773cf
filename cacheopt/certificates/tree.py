"""The prices of a certificate: the decomposition by requests, and a best-first tree where it leaves a gap."""

import heapq
from itertools import count
from typing import Any

import numpy as np

from cacheopt.clock import Clock
from cacheopt.instance import Paths
from cacheopt.relaxations.lagrangian.priced import Priced
from cacheopt.relaxations.lagrangian.request_dual import Proof, RequestDual

LOOK = 10  # passes between two looks at the bound
STIFFNESS = 0.1  # after a branch the prices have to move again
MOST_HOPS = 20_000  # of a program that is branched on
MOST_CHECKS = 3_000_000  # hops × leaves, which is what the verifier's time grows with
Tree = dict[str, Any]


def proof_tree(priced: Priced, dual: RequestDual, target: float, tolerance: float, whole: bool, clock: Clock) -> Tree:
    """Try to prove that nothing costs less than `target`. A bound rises no further once it moves by `tolerance`."""
    hops, order = max(len(priced.program.pair), 1), count()
    branching = whole and hops <= MOST_HOPS
    root: Tree = {}
    bound, proof, infeasible = _climb(dual, target, tolerance, clock.share(0.5 if branching else 1.0), 20)
    leaves = [(bound, next(order), root, dual, proof, infeasible)]
    while branching and leaves[0][0] < target and len(leaves) * hops < MOST_CHECKS and not clock.expired:
        parent, _, tree, dual, proof, _ = leaves[0]
        doubt = np.minimum(dual.x, 1 - dual.x) * dual.free
        if doubt.max(initial=0.0) < 1e-3:  # the relaxation's copies are whole, so nothing is left to split
            break
        heapq.heappop(leaves)
        pair = np.argmax(doubt * dual.scale, keepdims=True)
        net, layout = priced.layout.problem.instance, priced.layout
        tree["branch"] = [net.nodes[layout.node[pair[0]]], net.items[layout.item[pair[0]]]]
        for held, side in ((False, "without"), (True, "with")):
            child = dual.fork()
            child.stiffness = max(child.stiffness, STIFFNESS)
            child.settle(pair, np.array([held]))
            bound, found, infeasible = _climb(child, target, tolerance, clock, 6)
            bound, found = (bound, found) if bound >= parent else (parent, proof)
            heapq.heappush(leaves, (bound, next(order), tree.setdefault(side, {}), child, found, infeasible))
    for _, _, tree, _, proof, infeasible in leaves:
        tree.update(_leaf(priced, proof), **({"infeasible": True} if infeasible else {}))
    return root


def _climb(
    dual: RequestDual, target: float, tolerance: float, clock: Clock, patience: int
) -> tuple[float, Proof, bool]:
    """(the bound, its prices, whether they prove that there is no solution)."""
    best, mark, idle = dual.proof(), -np.inf, 0
    suspect = target == np.inf or dual.hopeless_rows().any()
    while best.bound < target and idle < patience and not clock.expired:
        for _ in range(LOOK):
            if not clock.expired:
                dual.step()
        proof = dual.proof()
        if (suspect or proof.bound >= target) and dual.proves_infeasibility():
            return np.inf, dual.proof_without_objective(), True
        best = proof if proof.bound > best.bound else best
        mark, idle = (best.bound, 0) if best.bound > mark + tolerance else (mark, idle + 1)
    return best.bound, best, False


def _leaf(priced: Priced, proof: Proof) -> Tree:
    """A request's number is the saving that it keeps: the weight of its hops beyond its depth."""
    lp, layout = priced.program, priced.layout
    chains, kept = Paths(lp.start, lp.pair, lp.pair), np.zeros(layout.first_row[-1])
    kept[layout.row] = chains.per_request(proof.weight * np.clip(chains.depth + 1 - proof.depth[chains.request], 0, 1))
    prices = {side.key: price for side, price in zip(priced.sides, proof.price.tolist(), strict=False) if price > 0}
    tangents: dict[str, float] = {}
    for block in lp.curves:
        tangents |= dict(zip(block.keys, block.argument(proof.anchor[block.rows]).tolist(), strict=True))
    return {"prices": prices, "tangents": tangents, "requests": [float(f"{value:.11g}") for value in kept.tolist()]}
