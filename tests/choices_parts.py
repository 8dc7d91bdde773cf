"""Objectives and limits, each with the same in plain Python on a `Use` of choices_oracle."""

import math

import pyomo.environ as pyo

import cacheopt as co


def gain(use):
    return sum(use.gain)


def utility(gains, alpha):
    if min(gains) < -1e-9:
        return -math.inf
    return sum(math.log(max(g, 0) + 0.1) if alpha == 1 else 2 * math.sqrt(max(round(g, 9), 0)) for g in gains)


def by_item(use):
    items = {row[0] for row in use.rows}
    return [sum(g for g, row in zip(use.gain, use.rows, strict=True) if row[0] == item) for item in items]


def queues(use):
    levels = [load / use.world.graph.edges[link]["capacity"] for link, load in use.load.items()]
    return -sum(level / (1 - level) for level in levels) if max(levels, default=0) < 1 else -math.inf


def busiest(m):
    m.top = pyo.Var(bounds=(0, 100))
    m.below = pyo.Constraint(m.nodes, rule=lambda m, v: m.served[v] <= m.top)
    return m.top


# name → (objective, the same on a Use, to be maximised)
OBJECTIVES = {
    "gain": (co.Gain(), gain),
    "fair": (co.FairGain(1, 0.1), lambda use: utility(use.gain, 1)),
    "fair items": (co.FairGain(0.5, per="item"), lambda use: utility(by_item(use), 0.5)),
    "queues": (co.QueueCost(), queues),
    "rent": (co.Gain() - co.Rent(), lambda use: gain(use) - 1.5 * sum(use.stored.values())),
    "opening": (co.Gain() - co.OpeningCost(4), lambda use: gain(use) - 4 * len(use.sites)),
    "hit count": (co.Hits(), lambda use: use.hits),
    "own hits": (co.Maximize(lambda m: m.total_hits), lambda use: use.hits),
    "own variable": (co.Gain() - 3 * co.Minimize(busiest), lambda use: gain(use) - 3 * max(use.served.values())),
}
# name → (constraint, whether a Use keeps it, whether it is on the copies alone)
LIMITS = {
    "links": (
        co.LinkCapacity(0.8),
        lambda u: all(v <= 0.8 * u.world.graph.edges[e]["capacity"] for e, v in u.load.items()),
        False,
    ),
    "hits": (co.MinHitRatio(0.45), lambda use: use.hits >= 0.45 * sum(row[2] for row in use.rows), False),
    "cost": (co.MaxRequestCost(7), lambda use: max(use.cost) <= 7, False),
    "throughput": (co.MaxThroughput(6.5), lambda use: max(use.served.values()) <= 6.5, False),
    "sites": (co.MaxSites(1), lambda use: len(use.sites) <= 1, True),
    "budget": (co.CacheBudget(2), lambda use: sum(use.stored.values()) <= 2, True),
    "own open": (lambda m: m.open["b"] + m.open["c"] == 1, lambda use: len(use.sites & {"b", "c"}) == 1, True),
    "own load": (
        lambda m: m.link_load["a", "b"] + m.link_load["b", "c"] <= 2,
        lambda u: u.load["a", "b"] + u.load["b", "c"] <= 2,
        False,
    ),
}
