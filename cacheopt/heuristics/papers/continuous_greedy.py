"""Continuous greedy, the Frank-Wolfe variant of Calinescu, Chekuri, Pál and Vondrák: y += argmax_m ∇F(y)·m / steps."""

from collections.abc import Callable

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.clock import Clock
from cacheopt.heuristics.papers.gradients import ExactGradient
from cacheopt.heuristics.papers.ground import Ground


def continuous_greedy(
    ground: Ground, gradient: Callable[[Floats], Floats], steps: int, clock: Clock, integer: bool
) -> tuple[Floats, list[Ints]]:
    """(the fractional point, the copies that each step moved toward). It starts from the pinned copies x₀.

    A step goes along m − x₀, where m is the vertex that the gradient favours. Stopped early, it
    returns the mean of the vertices so far.
    """
    start, candidates, usable = ground.pinned, ground.candidates(integer), ground.packing.usable(integer)
    total = np.zeros(len(start))
    vertices: list[Ints] = []
    while len(vertices) < steps and not (vertices and clock.expired):
        vertex = best_vertex(ground, usable, np.where(candidates, gradient(start + total / steps), 0.0))
        total += vertex
        vertices.append(np.flatnonzero(vertex))
    return start + total / len(vertices), vertices


def reaches(ratio: float, ground: Ground, gradient: ExactGradient, y: Floats, vertices: list[Ints]) -> bool:
    """Whether the steps were fine enough for F(y) ≥ ratio × the optimum, which the theorem gives only in the limit.

    F is submodular, so at any point z of the way, optimum ≤ F(z) + max over vertices m of ∇F(z)·m.
    """
    z, candidates, usable = ground.pinned.copy(), ground.candidates(True), ground.packing.usable(True)
    gain = gradient.gain(y)
    for step, vertex in enumerate(vertices):
        if step % max(len(vertices) // 10, 1) == 0:
            slope = np.where(candidates, gradient(z), 0.0)
            if gain >= ratio * (gradient.gain(z) + slope @ best_vertex(ground, usable, slope)):
                return True
        z[vertex] += 1 / len(vertices)
    return False


def best_vertex(ground: Ground, usable: Floats, worth: Floats) -> Floats:
    """Fill each node's usable room with the copies of most worth for their size."""
    size = ground.size
    wanted: Bools = worth > 0
    order = np.flatnonzero(wanted)[np.lexsort((-(worth / size)[wanted], ground.node[wanted]))]
    unit = size.max(initial=1e-300)  # equal sizes then add up without rounding
    node, taken = ground.node[order], np.cumsum(size[order] / unit) - size[order] / unit
    taken -= taken[np.searchsorted(node, node)]
    vertex = np.zeros(len(worth))
    vertex[order] = np.clip(np.round((usable[node] / unit - taken) / (size[order] / unit), 9), 0.0, 1.0)
    return vertex
