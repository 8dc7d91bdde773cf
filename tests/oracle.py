"""Tiny instances, and the papers' formulas in plain Python. Nothing here calls the product's evaluation."""

import math
import random
from collections import Counter, defaultdict
from itertools import combinations, pairwise, product

import networkx as nx

import cacheopt as co


class Tiny:
    """A random instance small enough to enumerate: asymmetric links, several servers, paths that form no tree."""

    def __init__(self, seed, *, nodes=5, items=3, requests=6, sized=False, headroom=(1.1, 2.0), partial=False):
        rng = random.Random(seed)
        self.nodes, self.items = [f"v{n}" for n in range(nodes)], [f"i{n}" for n in range(items)]
        graph = nx.cycle_graph(self.nodes)
        graph.add_edge(*rng.sample(self.nodes, 2))
        self.links = [link for u, v in graph.edges for link in ((u, v), (v, u))]
        self.cost = {link: round(rng.uniform(0.2, 3), 2) for link in self.links}
        self.size = {i: rng.choice([0.5, 1, 1.5]) if sized else 1 for i in self.items}
        self.cache = {v: rng.choice([0, 1, 1, 1, 1.5 if sized else 1, 2]) for v in self.nodes}
        self.price = {v: round(rng.uniform(1, 12), 2) for v in self.nodes}
        self.servers = {i: rng.sample(self.nodes, rng.choice([1, 1, 2])) for i in self.items}
        self.requests = []
        for _ in range(requests):
            item = rng.choice(self.items)
            node = rng.choice([v for v in self.nodes if v not in self.servers[item]])
            ways = [
                path
                for path in nx.all_simple_paths(graph, node, self.servers[item])
                if not set(path[:-1]) & set(self.servers[item])
            ]
            self.requests.append((item, rng.choice(sorted(ways)), round(rng.uniform(0.2, 2), 2)))
        self.share = {(i, p[0]): rng.choice([0, 0.1, 0.6, 1, 1.2]) if partial else 1 for i, p, _ in self.requests}
        empty = self.loads({})
        self.capacity = {link: round(max(empty[link], 0.5) * rng.uniform(*headroom), 3) for link in self.links}

    def sent(self, item, path, *_):
        return self.size[item] * self.share.get((item, path[0]), 1)

    def instance(self, cost=1.0, rate=1.0, size=1.0):
        """The instance, with costs, rates and sizes in other units."""
        return co.Instance.from_tables(
            [{"node": v, "cache": self.cache[v] * size, "cache_price": self.price[v]} for v in self.nodes],
            [
                {"source": u, "target": v, "cost": c * cost, "capacity": self.capacity[u, v] * rate * size}
                for (u, v), c in self.cost.items()
            ],
            [{"item": i, "server": v, "size": self.size[i] * size} for i in self.items for v in self.servers[i]],
            [
                {"item": i, "node": p[0], "rate": r * rate, "path": ">".join(p), "sent": self.sent(i, p) * size}
                for i, p, r in self.requests
            ],
        )

    def placements(self, *, limited=True):
        """Every integer placement as {(node, item): 1}: within the caches, or else every one on the paths."""
        if not limited:
            pairs = sorted({(v, i) for i, path, _ in self.requests for v in path[:-1]})
            yield from (dict.fromkeys(chosen, 1) for chosen in subsets(pairs))
            return
        choices = [
            [
                [(v, i) for i in held]
                for held in subsets([i for i in self.items if v not in self.servers[i]])
                if sum(self.size[i] for i in held) <= self.cache[v]
            ]
            for v in self.nodes
        ]
        for parts in product(*choices):
            yield {pair: 1 for part in parts for pair in part}

    def hops(self, request, y):
        item, path, _ = request
        miss = 1.0
        for near, far in pairwise(path):
            miss *= 1 - y.get((near, item), 0)
            yield (far, near), miss

    def loads(self, y, rates=None):
        load = defaultdict(float)
        for n, request in enumerate(self.requests):
            for link, miss in self.hops(request, y):
                load[link] += (request[2] if rates is None else rates[n]) * self.sent(*request) * miss
        return load

    def request_cost(self, request, y):
        return self.sent(*request) * sum(self.cost[link] * miss for link, miss in self.hops(request, y))

    def gain_rate(self, request, y):
        saved = sum(self.cost[link] * (1 - miss) for link, miss in self.hops(request, y))
        return request[2] * self.sent(*request) * saved

    def gain(self, y):
        return sum(self.gain_rate(request, y) for request in self.requests)

    def concave_gain(self, y):
        """L of Adaptive Caching Networks, equation (10)."""
        return sum(
            rate
            * self.sent(i, path)
            * self.cost[path[k + 1], path[k]]
            * min(1, sum(y.get((v, i), 0) for v in path[: k + 1]))
            for i, path, rate in self.requests
            for k in range(len(path) - 1)
        )

    def fair(self, y, alpha, epsilon, per):
        gains = defaultdict(float)
        for n, request in enumerate(self.requests):
            gains[{"request": n, "item": request[0], "user": request[1][0]}[per]] += self.gain_rate(request, y)
        return sum(utility(gain + epsilon * (alpha >= 1), alpha) for gain in gains.values())

    def queues(self, y, cost):
        """Σ cost(ρ, μ), or infinity if a queue is unstable."""
        load = self.loads(y)
        rho = {link: load[link] / self.capacity[link] for link in self.links}
        return math.inf if max(rho.values()) >= 1 else sum(cost(rho[e], self.capacity[e]) for e in self.links)

    def stored(self, y):
        stored = Counter()
        for (v, i), probability in y.items():
            stored[v] += probability * self.size[i]
        return stored

    def elastic(self, y, load=None):
        levels = [self.cost[link] * flow for link, flow in (self.loads(y) if load is None else load).items()]
        return sum(u + u**2 + u**3 for u in levels) + sum(self.price[v] * room for v, room in self.stored(y).items())

    def served(self, y, rates=None):
        """The rate × size that each node answers."""
        served = Counter()
        for n, request in enumerate(self.requests):
            item, path, rate = request
            left = (rate if rates is None else rates[n]) * self.sent(*request)
            for v in path:
                answered = left * (1 if v == path[-1] else y.get((v, item), 0))
                served[v] += answered
                left -= answered
        return served

    def hit_ratio(self, y):
        hits = sum(request[2] * (1 - list(self.hops(request, y))[-1][1]) for request in self.requests)
        return hits / sum(rate for _, _, rate in self.requests)


def utility(amount, alpha):
    if amount == 0 and alpha >= 1:
        return -math.inf
    return math.log(amount) if alpha == 1 else amount ** (1 - alpha) / (1 - alpha)


def erlang_c(offered, servers):
    waiting = offered**servers / math.factorial(servers) / (1 - offered / servers)
    return waiting / (sum(offered**n / math.factorial(n) for n in range(servers)) + waiting)


def subsets(things):
    return [chosen for size in range(len(things) + 1) for chosen in combinations(things, size)]


def held(result):
    return {(row.node, row.item): row.probability for row in result.placement.itertuples()}


def line(caches, servers, requests, *, cost=1.0, capacity=None, size=None, price=None):
    """A path graph on the nodes of `caches`, in order. `requests` are (item, node, rate)."""
    return co.Instance.from_tables(
        [{"node": v, "cache": room, "cache_price": price} for v, room in caches.items()],
        [{"source": u, "target": v, "cost": cost, "capacity": capacity} for u, v in pairwise(caches)],
        [{"item": i, "server": v, "size": (size or {}).get(i)} for i, v in servers.items()],
        [{"item": i, "node": v, "rate": rate} for i, v, rate in requests],
    )
