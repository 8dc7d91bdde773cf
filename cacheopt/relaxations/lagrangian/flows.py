"""The Lagrangian dual under free routing, climbed by the volume algorithm (Barahona and Anbil).

Link costs and rents are replaced by tangents, and a multiplier u_r relaxes "commodity r is answered". With
d(r, v) the cost of its shortest path to node v at the tangents' slopes, the copies separate:

    cost ≥ the tangents' intercepts + Σ_r u_r − Σ_(v, i) max(0, Σ_(r for i) max(0, u_r − d(r, v)) − rent(v, i)).

The averages of the steps' solutions approach that of the flow LP, which is too large to solve.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from cacheopt.arrays import Floats
from cacheopt.backends.request import MULTIPLIERS
from cacheopt.clock import Clock
from cacheopt.evaluation import Commodities
from cacheopt.evaluation.commodities import ShortestPathTrees
from cacheopt.evaluation.strategy import server_mask
from cacheopt.models.papers.elastic import Rent
from cacheopt.models.parts.link_cost import STABLE, LinkCost
from cacheopt.search.incumbent import Search

STEPS = 2500


@dataclass(frozen=True)
class RelaxedFlows:
    held: Floats  # items × nodes
    answered: Floats  # commodities × nodes
    flow: Floats  # commodities × links


def price_flows(search: Search, links: LinkCost, rent: Rent, clock: Clock) -> RelaxedFlows:
    """Further constraints are ignored, which keeps the bound valid."""
    net = search.problem.instance
    demand = Commodities.of(net)
    size, count = net.item_size, len(demand)
    traffic = demand.traffic
    of_item = csr_array((np.ones(count), (demand.item, np.arange(count))), shape=(len(net.items), count))
    served = server_mask(net)
    most_load = np.divide(
        0.99 * STABLE,
        links.scale(net),
        out=np.full(len(net.links), np.inf),
        where=links.needs_stability & (links.scale(net) > 0),
    )
    mean = RelaxedFlows(np.zeros(served.shape), np.zeros((count, len(net.nodes))), np.zeros((count, len(net.links))))
    payment, unserved = None, np.zeros(count)
    for step in range(STEPS):
        load, stored = np.minimum(traffic @ mean.flow, most_load), size @ mean.held
        link_price, room_price = links.marginal_costs(net, load), rent.marginal_rents(net, stored)
        trees = ShortestPathTrees(net, demand, link_price)
        cost = traffic[:, None] * trees.distance
        opening = np.where(served, 0.0, size[:, None] * room_price)
        alone = (cost + opening[demand.item]).min(axis=1)  # nobody pays more than this
        payment = alone / 2 if payment is None else np.clip(payment, 0.0, alone * 1.05)
        surplus = np.maximum(payment[:, None] - cost, 0.0)
        profit = of_item @ surplus - opening
        tangents = (
            links.link_costs(net, load).sum() - link_price @ load + rent.rents(net, stored).sum() - room_price @ stored
        )
        bound = tangents + payment.sum() - np.maximum(profit, 0.0).sum()
        search.tighten(bound, MULTIPLIERS, 1e-13 * (abs(tangents) + payment.sum()))
        if clock.expired or search.proven:
            break

        answered = (surplus > 0) & (profit > 0)[demand.item]
        weight = max(0.004, 2 / (step + 20))
        commodity, link = trees.links_to(*np.nonzero(answered))
        for average in (mean.held, mean.answered, mean.flow):
            average *= 1 - weight
        mean.held[(profit > 0) & ~served] += weight
        mean.answered[answered] += weight
        np.add.at(mean.flow, (commodity, link), weight)
        unserved += 0.3 * (np.clip(1 - answered.sum(axis=1), -1, 1) - unserved)
        payment = payment + 0.1 * (1 - step / STEPS) ** 2 / (1 + step / 50) * alone * unserved
    return mean
