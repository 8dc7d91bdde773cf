"""The k cheapest loop-free paths to a set of servers (Yen's algorithm), with ties broken as in shortest.py."""

import heapq
import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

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
        while len(found) < most:
            for shared in range(taken.shared, len(taken.walk)):
                barred = frozenset({taken.walk[shared]})
                if shared == taken.shared:
                    barred |= taken.barred
                if (walk := self._best_continuation(taken.walk[:shared], barred)) is not None:
                    waiting.append(_Deviation(walk, self._cost(walk), shared, barred))
            if not waiting:
                break
            least = min(deviation.cost for deviation in waiting)
            tied = (deviation for deviation in waiting if deviation.cost <= least * (1 + TIE))
            taken = min(tied, key=self._tie_break)
            waiting.remove(taken)
            found.append(taken.walk)
        return found

    def _cost(self, walk: Walk) -> float:
        return math.fsum(self.onward[near][far] for near, far in pairwise(walk))

    def _tie_break(self, deviation: _Deviation) -> list[int]:
        ranks = [self.rank[node] for node in deviation.walk]
        return [ranks[-1], len(ranks), *ranks]

    def _best_continuation(self, root: Walk, barred: frozenset[int]) -> Walk | None:
        """The first path in the order that begins with `root` and does not go on to a `barred` node."""
        visited = set(root)

        def steps(near: int) -> dict[int, float]:
            if near in self.servers:
                return {}
            closed = visited | barred if near == root[-1] else visited
            return {far: cost for far, cost in self.onward[near].items() if far not in closed}

        # A* settles every node that lies on some cheapest path.
        distance = {root[-1]: self._cost(root)}
        settled: set[int] = set()
        queue = [(0.0, root[-1])]
        least = math.inf
        while queue and queue[0][0] <= least * (1 + TIE) and queue[0][0] < math.inf:
            _, near = heapq.heappop(queue)
            if near in settled:
                continue
            settled.add(near)
            if near in self.servers:
                least = min(least, distance[near])
            for far, cost in steps(near).items():
                if distance[near] + cost < distance.get(far, math.inf):
                    distance[far] = distance[near] + cost
                    heapq.heappush(queue, (distance[far] + self.to_server[far], far))
        if least == math.inf:
            return None

        arriving_from = defaultdict(list)
        for near in settled:
            for far, cost in steps(near).items():
                if far in settled and distance[near] + cost <= distance[far] + TIE * least:
                    arriving_from[far].append(near)
        server = min(settled & self.servers, key=self.rank.__getitem__)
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
