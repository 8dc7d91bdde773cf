"""The k cheapest loop-free paths to a set of servers (Yen's algorithm), with ties broken as in shortest.py."""

import heapq
import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import accumulate, pairwise

from cacheopt.instance.shortest import TIE, ShortestPaths

Walk = tuple[int, ...]  # nodes, from the requester to a server


@dataclass(frozen=True)
class _Deviation:
    """The best path that begins with its first `shared` nodes, and then goes to none of the `barred` ones."""

    walk: Walk
    cost: float
    shared: int
    barred: frozenset[int]


class LoopFreePaths:
    """No path passes one of the `servers` before its end."""

    def __init__(self, router: ShortestPaths, servers: frozenset[int]) -> None:
        from scipy.sparse.csgraph import dijkstra

        self.servers = servers
        self.onward = router.onward
        self.rank: list[int] = router.rank.tolist()
        self.to_server: list[float] = dijkstra(router.graph, indices=sorted(servers), min_only=True).tolist()

    def cheapest(self, first: Walk, most: int) -> list[Walk]:
        """Up to `most` paths in order, given the first. Each that is taken splits what is left (Lawler)."""
        taken = _Deviation(first, self._cost(first), shared=1, barred=frozenset())
        found = [first]
        waiting: list[_Deviation] = []
        unsearched: list[tuple[float, Walk, int, frozenset[int]]] = []  # a heap, by a lower bound on the cost
        while len(found) < most:
            so_far = [0.0, *accumulate(self.onward[near][far] for near, far in pairwise(taken.walk))]
            for shared in range(taken.shared, len(taken.walk)):
                root, barred = taken.walk[:shared], frozenset({taken.walk[shared]})
                if shared == taken.shared:
                    barred |= taken.barred
                at_least = so_far[shared - 1] + self._least_onward(root, barred)
                heapq.heappush(unsearched, (at_least, root, shared, barred))
            least = min((deviation.cost for deviation in waiting), default=math.inf)
            while unsearched and unsearched[0][0] <= least * (1 + 10 * TIE):
                _, root, shared, barred = heapq.heappop(unsearched)
                if (walk := self._best_continuation(root, barred)) is not None:
                    waiting.append(_Deviation(walk, self._cost(walk), shared, barred))
                    least = min(least, waiting[-1].cost)
            if not waiting:
                break
            tied = (deviation for deviation in waiting if deviation.cost <= least * (1 + TIE))
            taken = min(tied, key=self._tie_break)
            waiting.remove(taken)
            found.append(taken.walk)
        return found

    def _least_onward(self, root: Walk, barred: frozenset[int]) -> float:
        """No continuation of `root` costs less."""
        steps = self.onward[root[-1]].items()
        allowed = (cost + self.to_server[far] for far, cost in steps if far not in barred and far not in root)
        return min(allowed, default=math.inf)

    def _cost(self, walk: Walk) -> float:
        return math.fsum(self.onward[near][far] for near, far in pairwise(walk))

    def _tie_break(self, deviation: _Deviation) -> list[int]:
        ranks = [self.rank[node] for node in deviation.walk]
        return [ranks[-1], len(ranks), *ranks]

    def _best_continuation(self, root: Walk, barred: frozenset[int]) -> Walk | None:
        """The first path in the order that begins with `root` and does not go on to a `barred` node."""
        visited = set(root)

        # A* settles every node that lies on some cheapest path.
        distance = {root[-1]: self._cost(root)}
        settled: dict[int, list[tuple[int, float]]] = {}  # with the steps that lead on from each
        queue = [(0.0, root[-1])]
        least = math.inf
        while queue and queue[0][0] <= least * (1 + TIE) and queue[0][0] < math.inf:
            _, near = heapq.heappop(queue)
            if near in settled:
                continue
            if near in self.servers:
                settled[near], least = [], min(least, distance[near])
                continue
            closed = visited if settled else visited | barred
            settled[near] = [step for step in self.onward[near].items() if step[0] not in closed]
            for far, cost in settled[near]:
                if distance[near] + cost < distance.get(far, math.inf):
                    distance[far] = distance[near] + cost
                    heapq.heappush(queue, (distance[far] + self.to_server[far], far))
        if least == math.inf:
            return None

        arriving_from = defaultdict(list)
        for near, steps in settled.items():
            for far, cost in steps:
                if far in settled and distance[near] + cost <= distance[far] + TIE * least:
                    arriving_from[far].append(near)
        server = min(settled.keys() & self.servers, key=self.rank.__getitem__)
        return root + self._fewest_hops(root[-1], server, arriving_from)

    def _fewest_hops(self, start: int, server: int, arriving_from: dict[int, list[int]]) -> Walk:
        """The nodes after `start`, by breadth-first search from the server. Names that sort first go first."""
        following = {server: server}
        level = [server]
        while start not in following:
            reached = []
            for far in sorted(level, key=self.rank.__getitem__):
                for near in arriving_from[far]:
                    if near not in following:
                        following[near] = far
                        reached.append(near)
            level = reached
        walk = [following[start]]
        while walk[-1] != server:
            walk.append(following[walk[-1]])
        return tuple(walk)
