"""Weighted draws within groups."""

import numpy as np

from cacheopt.arrays import Floats, Ints, members, sum_by


class Choice:
    """Draws members of groups in proportion to their weights."""

    def __init__(self, group: Ints, weight: Floats) -> None:
        count = int(group.max(initial=-1)) + 1
        self.order, self.start = members(group, count)
        self.share = shares(group, weight, count)
        self.end = np.cumsum(self.share[self.order])

    def draw(self, groups: Ints, rng: np.random.Generator) -> Ints:
        at = np.searchsorted(self.end, groups + rng.random(len(groups)), side="right")
        return self.order[np.clip(at, self.start[groups], self.start[groups + 1] - 1)]


def shares(group: Ints, weight: Floats, count: int) -> Floats:
    """Each member's part of its group's weight; even parts in a group that weighs nothing."""
    weight = np.where(sum_by(group, weight, count)[group] > 0, weight, 1.0)
    return weight / sum_by(group, weight, count)[group]
