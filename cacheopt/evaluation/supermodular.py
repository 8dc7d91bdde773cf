"""A cost of whole copies in which each further copy saves less: its negative is a submodular gain."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cacheopt.arrays import Floats, Ints


@dataclass(frozen=True)
class SupermodularCost:
    """A cost Σ_g cost(z_g), where z_g sums weight × miss (or × hit) over the hops of group g."""

    group: Ints
    weight: Floats
    size: int
    on_hits: bool
    cost: Callable[[Floats, Ints], Floats]  # (amounts, their groups) → costs
    linear: bool = False  # one group, whose cost is its amount

    @classmethod
    def of_hop_costs(cls, costs: Floats) -> "SupermodularCost":
        return cls(np.zeros(len(costs), dtype=np.int32), costs, 1, False, lambda z, _: z, linear=True)
