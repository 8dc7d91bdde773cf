"""Brute force over placements and ways, in plain Python and from the manual's definitions alone."""

import math
import random
from collections import Counter
from dataclasses import dataclass
from itertools import combinations, pairwise, product

import networkx as nx
import pandas as pd

import cacheopt as co

NODES, ITEMS, DAYS = list("abcd"), ["i", "j"], [1, 2]


@dataclass
class Use:
    """What one case's requests do to the network."""

    held: frozenset
    rows: list  # (item, node, rate, cost of its own path)
    ways: tuple
    world: "World"
    servers: dict

    def __post_init__(self):
        size, graph = self.world.size, self.world.graph
        self.load, self.served, self.cost, self.gain, self.hits = Counter(), Counter(), [], [], 0.0
        for (item, node, rate, own), way in zip(self.rows, self.ways, strict=True):
            sent = self.world.sent[item, node]
            for near, far in pairwise(way):
                self.load[far, near] += rate * sent
            self.served[way[-1]] += rate * sent
            self.cost.append(sent * length(graph, way))
            self.gain.append(rate * (sent * own - self.cost[-1]))
            self.hits += rate * (way[-1] not in self.servers[item])
        self.sites = {node for node, _ in self.held}
        self.stored = {v: sum(size[i] for node, i in self.held if node == v) for v in NODES}


def length(graph, way):
    return sum(graph.edges[far, near]["cost"] for near, far in pairwise(way))


class World:
    def __init__(self, seed):
        rng = self.rng = random.Random(seed)
        self.graph = graph = nx.DiGraph()
        for u, v in [*pairwise([*NODES, "a"]), ("a", "c")]:
            for ends in [(u, v), (v, u)][: 1 if (u, v) == ("a", "c") and seed % 2 else 2]:
                graph.add_edge(*ends, cost=round(rng.uniform(1, 9), 4), capacity=round(rng.uniform(3, 12), 3))
        self.known_paths, self.known_graphs = {}, {}  # every placement asks for the same ones
        self.size = {"i": 1, "j": rng.choice([1, 2])}
        self.servers = {item: {rng.choice(NODES)} for item in ITEMS}
        self.cache = {node: rng.choice([0, 1, 1, 2]) for node in NODES}
        self.requests = [
            (rng.choice(ITEMS), rng.choice(NODES), round(rng.uniform(1, 4), 3), day) for day in DAYS for _ in range(2)
        ]
        shares = rng.choice([[1], [0, 0.25, 0.5, 1]])  # of an item, that a request is sent
        self.sent = {(item, node): self.size[item] * rng.choice(shares) for item in ITEMS for node in NODES}
        links = [(u, v, data["cost"], data["capacity"], "yes") for u, v, data in graph.edges(data=True)]
        self.instance = co.Instance.from_tables(
            pd.DataFrame({"node": NODES, "cache": list(self.cache.values()), "cache_price": 1.5}),
            pd.DataFrame(links, columns=["source", "target", "cost", "capacity", "one_way"]),
            pd.DataFrame([(i, *self.servers[i], self.size[i]) for i in ITEMS], columns=["item", "server", "size"]),
            pd.DataFrame(self.requests, columns=["item", "node", "rate", "day"]).assign(
                sent=[self.sent[row[:2]] for row in self.requests]
            ),
        )

    def paths(self, graph, node, targets):
        """All loop-free ways, the cheapest first."""
        question = graph, node, frozenset(targets)
        if question not in self.known_paths:
            back = graph.reverse()
            found = [way for end in targets if end != node for way in nx.all_simple_paths(back, node, end)]
            found += [[node]] if node in targets else []
            self.known_paths[question] = sorted(map(tuple, found), key=lambda way: length(graph, way))
        return self.known_paths[question]

    def without(self, link):
        """The graph once this link has failed in both directions."""
        if link not in self.known_graphs:
            self.known_graphs[link] = self.graph.copy()
            self.known_graphs[link].remove_edges_from([link, link[::-1]])
        return self.known_graphs[link]

    def placements(self):
        free = [(v, i) for v in NODES for i in ITEMS if v not in self.servers[i]]
        return [frozenset(some) for count in range(len(free) + 1) for some in combinations(free, count)]

    def uses(self, held, day, routing, failed=()):
        """Every way in which the requests of a day, or of all days, can be answered."""
        graph = self.without(failed) if failed else self.graph
        rows, options = [], []
        for item, node, rate, when in self.requests:
            if day not in (None, when):
                continue
            servers = self.servers[item]
            holders = servers | {v for v, i in held if i == item}

            def cut(way, holders=holders):
                return way[: next(n for n, v in enumerate(way) if v in holders) + 1]

            to_servers = self.paths(graph, node, servers)
            if routing["routing"] == "nearest":
                ways = [self.paths(graph, node, [v])[0] for v in holders]
                ways = [way for way in ways if way[-1] in servers or len(way) - 1 <= routing.get("reach", 9)]
            else:
                ways = set(map(cut, to_servers[: routing.get("paths", 1 if routing["routing"] == "fixed" else 99)]))
                if routing["routing"] == "free":
                    ways |= set(map(cut, self.paths(graph, node, holders)))
            rows.append((item, node, rate, length(self.graph, self.paths(self.graph, node, servers)[0])))
            options.append(ways)
        return [Use(held, rows, ways, self, self.servers) for ways in product(*options)]

    def optimum(self, routing, split, score, holds):
        """The most that `score` comes to, or −∞. `split` is the name of one of SPLITS."""
        cases = {"one": [(None, ())], "failures": [(None, ()), (None, ("a", "b")), (None, ("c", "d"))]}
        table = {
            held: [
                max((score(use) for use in self.uses(held, day, routing, failed) if holds(use)), default=-math.inf)
                for day, failed in cases.get(split, [(day, ()) for day in DAYS])
            ]
            for held in self.placements()
            if holds(Use(held, [], (), self, self.servers), copies_only=True)
        }
        if split == "periods":
            return max(
                (
                    table[one][0] + table[two][1] - FETCH * sum(self.size[i] for _, i in (*one, *(two - one)))
                    for one, two in product(table, repeat=2)
                ),
                default=-math.inf,
            )
        return max((COMBINE[split](scores) for scores in table.values() if min(scores) > -math.inf), default=-math.inf)


def cvar(scores):
    """Of the worst 60 %, with weights 1/4 and 3/4."""
    worst = min(0, 1, key=scores.__getitem__)
    first = min(0.6, (0.25, 0.75)[worst])
    return (first * scores[worst] + (0.6 - first) * scores[1 - worst]) / 0.6


FETCH = 2.5
WEIGHTS = {1: 1, 2: 3}
SPLITS = {
    "one": {},
    "mean": {"scenarios": co.Scenarios("day", weights=WEIGHTS)},
    "worst": {"scenarios": co.Scenarios("day", "worst")},
    "cvar": {"scenarios": co.Scenarios("day", "cvar", 0.6, WEIGHTS)},
    "failures": {"scenarios": co.Scenarios(score="worst", failures=[("a", "b"), ("c", "d")])},
    "periods": {"periods": co.Periods("day", fetch_cost=FETCH)},
}
COMBINE = {"one": sum, "mean": lambda s: 0.25 * s[0] + 0.75 * s[1], "worst": min, "failures": min, "cvar": cvar}
ROUTINGS = {
    "fixed": {"routing": "fixed"},
    "source": {"routing": "source", "paths": 2},
    "nearest": {"routing": "nearest"},
    "reach": {"routing": "nearest", "reach": 1},
    "free": {"routing": "free"},
}
