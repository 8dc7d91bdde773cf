"""The gradient of the multilinear extension: how much each copy is expected to lower the cost."""

from typing import Protocol

import numpy as np

from cacheopt.arrays import Floats, Ints, sum_by
from cacheopt.clock import Clock
from cacheopt.heuristics.primal.walk import Walk
from cacheopt.instance import Paths
from cacheopt.program.program import Program

WORK_PER_HOP = 4e-8  # of one exact gradient
WORK_PER_LEVEL = 2e-5


class Gradient(Protocol):
    linear_in_node: bool  # a node's own probabilities do not affect its entries

    def __call__(self, y: Floats, pairs: Ints | None = None) -> Floats:
        """The entries of these pairs, or of all."""
        ...


def path_gradient(paths: Paths, hop_costs: Floats, y: Floats) -> Floats:
    """−∂/∂y of Σ hop cost × Π(1 − y), on paths whose nodes are copies."""
    passing = 1 - y[paths.node]
    reached = paths.before(paths.along(passing, np.multiply), 1.0)
    return sum_by(paths.node, reached * paths.beyond(hop_costs, passing), len(y))


def gradient_work(paths: Paths) -> float:
    return WORK_PER_HOP * len(paths) + WORK_PER_LEVEL * (len(paths.levels) + 2)


class ExactGradient:
    """The closed form for a cost that is linear in the misses."""

    linear_in_node = True

    def __init__(self, paths: Paths, hop_costs: Floats, clock: Clock) -> None:
        self.paths, self.hop_costs, self.clock = paths, hop_costs, clock

    def __call__(self, y: Floats, pairs: Ints | None = None) -> Floats:
        self.clock.spend(gradient_work(self.paths))
        gradient = path_gradient(self.paths, self.hop_costs, y)
        return gradient if pairs is None else gradient[pairs]

    def gain(self, y: Floats) -> float:
        """F(y), the expected fall in cost from empty caches."""
        return float(self.hop_costs @ (1 - self.paths.along(1 - y[self.paths.node], np.multiply)))


class SampledGradient:
    """The mean of F(x + copy) − F(x − copy) over random placements x (Kelly Cache Networks, equation 15)."""

    linear_in_node = False

    def __init__(self, program: Program, samples: int, rng: np.random.Generator, clock: Clock) -> None:
        self.walk = Walk(program, program.columns.pinned)
        self.samples, self.rng, self.clock = samples, rng, clock

    def __call__(self, y: Floats, pairs: Ints | None = None) -> Floats:
        copies = np.arange(len(y)) if pairs is None else pairs
        total = np.zeros(len(copies))
        for _ in range(self.samples):
            self.walk.flip(np.flatnonzero((self.rng.random(len(y)) < y) != self.walk.x))
            total += self.walk.gains(copies, self.clock)
        return total / self.samples
