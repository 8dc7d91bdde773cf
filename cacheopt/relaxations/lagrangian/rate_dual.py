"""The perspective relaxation of rate control, as prices on requests, caches and links.

At link prices μ, a request that is answered after k hops is worth V_k = max over its rate of U(rate) − rate × the
price of those hops. The Lagrangian is multilinear in the copies' probabilities, so whole copies attain it. It is
therefore a ChainProgram whose hops weigh V_k − V_(k+1), and its bound covers fractional placements too.
"""

from dataclasses import replace

import numpy as np

from cacheopt.arrays import Floats
from cacheopt.backends.expressions.curve import Curve
from cacheopt.instance import Instance, Paths
from cacheopt.relaxations.lagrangian.priced import Priced
from cacheopt.relaxations.lagrangian.program import ChainProgram
from cacheopt.relaxations.lagrangian.request_dual import RequestDual

GRID = 4_000  # rates at which the utility's slope is tabulated


def rate_dual(priced: Priced, utility: Curve, net: Instance) -> tuple["RateDual", float]:
    """(the dual, the utility that it leaves out: that of the requests that arise at a server)."""
    at_server = float(utility(net.request_rate[net.paths.length == 0]).sum())
    return RateDual(priced.program, utility, net.request_rate[priced.layout.row]), at_server


class RateDual(RequestDual):
    """`program` has no hop costs, and its `on_hops` are the loads for a rate of 1. `demand` is by chain."""

    def __init__(self, program: ChainProgram, utility: Curve, demand: Floats) -> None:
        self.unit, self.utility, self.chains = program, utility, Paths(program.start, program.pair, program.pair)
        self.demand, self.full = demand[self.chains.request], utility(demand)
        self.grid = demand.max(initial=1.0) * np.append(
            np.geomspace(1e-12, 1e-3, GRID // 4), np.linspace(1e-3, 1, GRID)[1:]
        )
        self.slopes = np.maximum.accumulate(-utility.slope(self.grid))
        self.rate, self.fall = self.demand.copy(), np.zeros(len(self.demand))  # by hop, for a request that misses there
        super().__init__(replace(program, on_hops=program.on_hops.copy(), constant=program.constant - self.full.sum()))
        self.scale[:] = (
            0.1 * float(np.mean(np.abs(demand * utility.slope(demand))[demand > 0])) if demand.any() else 1.0
        )
        self.least = self.scale.max(initial=1e-300)  # before links have prices, no copy is worth anything

    def _weights(self) -> Floats:
        price = self.chains.along(self.unit.on_hops.T @ self.price, np.add)
        self.rate = rate = np.where(price > 0, self._best_rate(price), self.demand)
        rise = 0.2 * (price + (float(-self.slopes[-1]) or 1e-300))
        self.fall = (rate - self._best_rate(price + rise)) / rise
        # The tangent at a rate that is only nearly the best still bounds what any rate is worth.
        tilt = np.where(self.demand > 0, self.utility.slope(rate) - price, 0.0)
        worth = self.utility(rate) - rate * price + np.maximum(tilt * (self.demand - rate), -tilt * rate)
        loss = np.maximum(self.full[self.chains.request] - worth, 0.0)
        for hops in reversed(self.chains.levels[1:]):  # a farther answer is worth no more, also after rounding
            loss[hops - 1] = np.minimum(loss[hops - 1], loss[hops])
        self.program.on_hops.data[:] = self.unit.on_hops.data * rate[self.unit.on_hops.indices]
        return loss - self.chains.before(loss, 0.0)

    def proves_infeasibility(self) -> bool:
        """Admitting nothing keeps every link's limit."""
        return False

    def _best_rate(self, price: Floats) -> Floats:
        return np.minimum(np.interp(-price, self.slopes, self.grid), self.demand)

    def _through(self, x: Floats, per_miss: Floats) -> Floats:
        """For each hop, the sum over the later last misses of their chance × `per_miss`."""
        miss, onward = self.unit.misses(x), np.zeros(len(per_miss))
        onward[:-1] = np.where(self.chains.depth[1:] > 0, miss[1:], 0.0)
        return self.chains.beyond((miss - onward) * per_miss)

    def activity(self, x: Floats) -> Floats:
        lp = self.unit
        return lp.base + lp.on_pairs @ x + lp.on_hops @ self._through(x, self.rate)

    def _response(self, wish: Floats, give: Floats) -> Floats:
        """Beside the copies, the rates give way."""
        lp, direction = self.unit, np.zeros(len(self.price))
        direction[self.joint] = 1.0
        rise = self.chains.along(lp.on_hops.T @ direction, np.add)
        by_rates = lp.on_hops @ self._through(np.clip(wish, 0.0, 1.0), self.fall * rise)
        return super()._response(wish, give) + self.stiffness * by_rates
