"""What the items' columns `cacheable`, `ttl` and `change_rate` mean for a plan."""

from typing import Any

import numpy as np

from cacheopt.arrays import Floats, Ints, sum_by
from cacheopt.instance import Instance
from cacheopt.instance.freshness import lifetimes, mean_lives, refetch_rates, states_freshness
from cacheopt.models.parts.constraints import Copies
from cacheopt.models.statement.symbols import Symbols


class Uncacheable(Copies):
    """Every problem has this, if its instance has such items."""

    def __init__(self) -> None:
        super().__init__(most=0, items=())  # not None, which a certificate would read as all items

    def __repr__(self) -> str:
        return "no copy of an uncacheable item"

    def numbers(self, net: Instance) -> Ints:
        return np.flatnonzero(lifetimes(net) == 0)


def less_refetches(total: Any, net: Instance, m: Symbols, *, in_gain: bool) -> Any:
    """A total of gain or of hits, less what the requests lose that find a copy stale and fetch it from the server.

    A copy is charged as if it were the only one on its requests' paths. That is exact for Poisson requests if it is,
    and errs against the plan if it is not.
    """
    if not states_freshness(net):
        return total
    life, pairs, paths = mean_lives(net), net.pairs, net.paths
    rate = sum_by(pairs.of_hop, net.request_rate[paths.request], len(pairs))
    expiring = np.flatnonzero(((life > 0) & np.isfinite(life))[pairs.item] & (rate > 0))
    if not len(expiring):
        return total
    lost: Floats = refetch_rates(net, pairs.item[expiring], rate[expiring])
    if in_gain:
        saved = net.request_traffic[paths.request] * paths.beyond(net.link_cost[paths.link])
        lost = lost * sum_by(pairs.of_hop, saved, len(pairs))[expiring] / rate[expiring]
    return total - lost @ m.x.at(pairs.node[expiring], pairs.item[expiring])
