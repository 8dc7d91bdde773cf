"""Substitutes and resources by brute force, and coded placements by a plain LP, from the manual's definitions."""

import math
from collections import Counter, defaultdict
from itertools import pairwise, product

import numpy as np
import pandas as pd
from choices_oracle import DAYS, FETCH, ITEMS, NODES, Use, World, length
from scipy.optimize import Bounds, LinearConstraint, milp

import cacheopt as co


class Service(Use):
    """Each way is (its nodes, the item that answers)."""

    def __post_init__(self):
        answers, world = self.ways, self.world
        self.ways = tuple(way for way, _ in answers)
        super().__post_init__()
        self.cpu, self.answers, self.hits = Counter(), [], 0.0
        for number, ((item, _, rate, _), (way, by)) in enumerate(zip(self.rows, answers, strict=True)):
            surcharge, cpu = world.substitutes.get((item, by), (0.0, world.cpu[item]))
            self.cost[number] += surcharge
            self.gain[number] -= rate * surcharge
            self.cpu[way[-1]] += rate * cpu
            self.hits += rate * (by != item or way[-1] not in self.servers[item])
            self.answers.append((way[-1], by))


class EdgeWorld(World):
    def __init__(self, seed, with_substitutes):
        super().__init__(seed)
        rng, tables = self.rng, self.instance.tables(paths=False)
        self.cpu = {item: round(rng.uniform(0.5, 2), 2) for item in ITEMS}
        self.cpu_limit = {v: math.inf if rng.random() < 0.4 else round(rng.uniform(2, 9), 3) for v in NODES}
        pairs = [("i", "j"), ("j", "i")][: rng.choice([1, 2])] if with_substitutes else []
        self.substitutes = {pair: (rng.choice([0, 1.3, 4.1]), round(rng.uniform(0, 3), 2)) for pair in pairs}
        tables["items"]["cpu"] = tables["items"]["item"].map(self.cpu)
        tables["nodes"]["cpu_limit"] = tables["nodes"]["node"].map(self.cpu_limit).replace(math.inf, np.nan)
        tables["nodes"].loc[0, "cpu_limit"] = self.cpu_limit["a"] = 7.77  # a blank column would be none
        self.instance = co.Instance.from_tables(**tables)
        rows = [(*pair, *values) for pair, values in self.substitutes.items()]
        self.table = pd.DataFrame(rows, columns=["item", "by", "cost", "cpu"]) if rows else None

    def rows(self, day):
        return [
            (item, node, rate, length(self.graph, self.paths(self.graph, node, self.servers[item])[0]))
            for item, node, rate, when in self.requests
            if day in (None, when)
        ]

    def answers(self, held, item, node, routing, graph):
        servers, found = self.servers[item], set()
        if routing["routing"] == "nearest":
            ways = [self.paths(graph, node, [v])[0] for v in NODES]
        else:
            paths = self.paths(graph, node, servers)[: routing.get("paths", 1)]
            ways = [path[:end] for path in paths for end in range(1, len(path) + 1)]
            ways = [way for way in ways if not any((v, item) in held for v in way[:-1])]
        for way in ways:
            if way[-1] in servers:
                found.add((way, item))
            if len(way) - 1 <= routing.get("reach", 9):
                found |= {(way, i) for v, i in held if v == way[-1] and (i == item or (item, i) in self.substitutes)}
        return sorted(found)

    def uses(self, held, day, routing, failed=()):
        graph, rows = self.without(failed) if failed else self.graph, self.rows(day)
        options = [self.answers(held, item, node, routing, graph) for item, node, _, _ in rows]
        return [Service(held, rows, ways, self, self.servers) for ways in product(*options)]


class CodedProgram:
    """The greatest gain. Variables and rows go by name, and each case has the sums that limits are stated on."""

    def __init__(self, world, routing, split):
        self.world, self.rows, self.whole = world, [], set()
        failures = [(None, ()), (None, ("a", "b")), (None, ("c", "d"))]
        cases = {"one": [(None, ())], "failures": failures}.get(split, [(day, ()) for day in DAYS])
        self.periods = range(len(cases)) if split == "periods" else [0]
        self.cases = [self._case(n, n if split == "periods" else 0, routing, *case) for n, case in enumerate(cases)]
        for period, v in product(self.periods, NODES):
            self.at_most({("x", period, v, i): world.size[i] for i in ITEMS}, world.cache[v])
            for i in ITEMS:
                self.at_most({("x", period, v, i): 1}, 0 if v in world.servers[i] else 1)
        self.split = split

    def at_most(self, terms, most):
        self.rows.append((dict(terms), most))

    def _case(self, number, period, routing, day, failed):
        world, sums = self.world, defaultdict(Counter)
        graph = world.without(failed) if failed else world.graph
        for r, (item, node, rate, own) in enumerate(world.rows(day)):
            shares, sent = [], world.sent[item, node]
            for way, _ in world.answers({(v, item) for v in NODES}, item, node, routing, graph):
                shares.append(share := ("share", number, r, way[-1]))
                if way[-1] not in world.servers[item]:
                    self.at_most({share: 1, ("x", period, way[-1], item): -1}, 0)
                    sums["hits"][share] += rate
                sums["gain"][share] += rate * sent * (own - length(graph, way))
                sums["cost", r][share] += sent * length(graph, way)
                sums["cpu", way[-1]][share] += rate * world.cpu[item]
                sums["served", way[-1]][share] += rate * sent
                for near, far in pairwise(way):
                    sums["load", far, near][share] += rate * sent
                sums["rate"][share] += rate
            self.at_most(dict.fromkeys(shares, 1), 1)
            self.at_most(dict.fromkeys(shares, -1), -1)
        return sums

    def limit_each(self, kind, most):
        for sums in self.cases:
            for key, terms in sums.items():
                if key[0] == kind and most(*key[1:]) < math.inf:
                    self.at_most(terms, most(*key[1:]))

    def optimum(self, name="gain"):
        goal, scores = Counter(), [sums[name] for sums in self.cases]
        if self.split in ("worst", "failures"):
            goal["level"] = 1
            for score in scores:
                self.at_most({"level": 1} | {key: -value for key, value in score.items()}, 0)
        elif self.split == "cvar":
            goal["level"] = 1
            for number, (score, weight) in enumerate(zip(scores, (0.25, 0.75), strict=True)):
                goal["short", number] = -weight / 0.6
                self.at_most({"level": 1, ("short", number): -1} | {key: -value for key, value in score.items()}, 0)
        else:
            for score, weight in zip(scores, (0.25, 0.75) if self.split == "mean" else (1, 1), strict=False):
                goal.update({key: weight * value for key, value in score.items()})
        for period, v, i in product(self.periods if self.split == "periods" else (), NODES, ITEMS):
            goal["fetched", period, v, i] = -FETCH * self.world.size[i]
            earlier = {("x", 0, v, i): -1} if period else {}
            self.at_most({("x", period, v, i): 1, ("fetched", period, v, i): -1} | earlier, 0)
        names = list(dict.fromkeys([*goal, *(name for terms, _ in self.rows for name in terms)]))
        matrix = [[terms.get(name, 0) for name in names] for terms, _ in self.rows]
        found = milp(
            [-goal[name] for name in names],
            constraints=LinearConstraint(matrix, ub=[most for _, most in self.rows]),
            integrality=[name in self.whole for name in names],
            bounds=Bounds([-np.inf if name == "level" else 0 for name in names]),
            options={"mip_rel_gap": 1e-9},
        )
        return -found.fun if found.success else -math.inf
