"""Traffic that was measured, or that a policy's state is expected to carry."""

import numpy as np

from cacheopt.arrays import Floats
from cacheopt.evaluation import Traffic, uncached_cost
from cacheopt.instance import Instance, Placement, Solution

MEASURED = frozenset(
    {"rate", "gain", "link_load", "stored", "open", "total_rate", "total_gain", "total_cost", "total_hits"}
)


class Flows(Traffic):
    """Given figures under Traffic's names, so that an objective of those in MEASURED can score them."""

    def __init__(self, net: Instance, rate: Floats, saving: Floats, load: Floats, stored: Floats, hits: float) -> None:
        """`saving` is the gain of each request row in a unit of time."""
        super().__init__(net, Solution(Placement.empty(), rate))
        self.saving, self.load, self.stored, self.total_hits = saving, load, stored, hits
        self.open = (stored > 0).astype(float)
        self.gain = np.divide(saving, rate, out=np.zeros(len(rate)), where=rate > 0)
        self.total_gain = float(saving.sum())
        if net.substitutes is not None:  # the loads do not show what those cost
            self.total_cost = float(rate @ uncached_cost(net)) - self.total_gain

    @classmethod
    def of(cls, net: Instance, solution: Solution) -> "Flows":
        traffic = Traffic(net, solution)
        rate = traffic.rate
        flows = cls(net, rate, rate * traffic.gain, traffic.load, traffic.stored, traffic.total_hits)
        flows.solution = Solution(solution.placement, rate)  # an objective charges these copies their refetches
        return flows

    @classmethod
    def rerouted(cls, net: Instance, rate: Floats, cost: Floats, load: Floats, stored: Floats, hits: float) -> "Flows":
        """From each row's cost in a unit of time. Gain is still counted against the instance's paths."""
        return cls(net, rate, rate * uncached_cost(net) - cost, load, stored, hits)
