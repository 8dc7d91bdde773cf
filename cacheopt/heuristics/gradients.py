"""The gradient of the multilinear extension: how much each copy is expected to lower the cost."""

from typing import Protocol

import numpy as np

from cacheopt.arrays import Floats, Ints, sum_by
from cacheopt.evaluation import SupermodularCost
from cacheopt.heuristics.marginal_gains import MarginalGains
from cacheopt.instance import Instance


class Gradient(Protocol):
    linear_in_node: bool  # a node's own probabilities do not affect its entries

    def __call__(self, y: Floats, pairs: Ints | None = None) -> Floats:
        """The entries of these pairs, or of all."""
        ...


def path_gradient(net: Instance, hop_costs: Floats, y: Floats) -> Floats:
    """−∂/∂y of Σ hop cost × Π(1 − y)."""
    paths, passing = net.paths, 1 - y[net.pairs.of_hop]
    reached = paths.before(paths.along(passing, np.multiply), 1.0)
    return sum_by(net.pairs.of_hop, reached * paths.beyond(hop_costs, passing), len(net.pairs))


class ExactGradient:
    """The closed form for a cost that is linear in the misses."""

    linear_in_node = True

    def __init__(self, net: Instance, hop_costs: Floats) -> None:
        self.net, self.hop_costs = net, hop_costs

    def __call__(self, y: Floats, pairs: Ints | None = None) -> Floats:
        gradient = path_gradient(self.net, self.hop_costs, y)
        return gradient if pairs is None else gradient[pairs]

    def gain(self, y: Floats) -> float:
        """F(y), the expected fall in cost from empty caches."""
        return float(self.hop_costs @ (1 - self.net.paths.along(1 - y[self.net.pairs.of_hop], np.multiply)))


class SampledGradient:
    """The mean of F(x + copy) − F(x − copy) over random placements x (Kelly Cache Networks, equation 15)."""

    linear_in_node = False

    def __init__(self, net: Instance, set_cost: SupermodularCost, samples: int, rng: np.random.Generator) -> None:
        self.marginals, self.samples, self.rng = MarginalGains(net, set_cost), samples, rng

    def __call__(self, y: Floats, pairs: Ints | None = None) -> Floats:
        total = np.zeros(len(y if pairs is None else pairs))
        for _ in range(self.samples):
            self.marginals.hold(self.rng.random(len(y)) < y)
            if pairs is None:
                total += self.marginals.worth()
            else:
                total += [self.marginals.worth(pair, pair + 1)[0] for pair in pairs]
        return total / self.samples
