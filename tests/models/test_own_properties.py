"""Random rules, variables and items of a thousand to fifty billion bytes, against brute force."""

import math
import random
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest
from oracle import Tiny, held
from pyomo.gdp import Disjunction
from sampling import seeds

import cacheopt as co


def draw(seed):
    rng, tiny = random.Random(seed), Tiny(seed, nodes=4, items=3, requests=6, sized=seed % 3 == 1)
    if seed % 3 == 2:
        tiny.size = {i: rng.choice([1e3, 2.5e6, 5e10]) + rng.randrange(99) for i in tiny.items}
        sums = {v: sum(size for size in tiny.size.values() if rng.random() < 0.6) for v in tiny.nodes}
        tiny.cache = {v: max(room - rng.choice([0, 0, 1]), 0) for v, room in sums.items()}
    return rng, tiny


def numbers(tiny, y):
    """The documented names for one placement."""
    x = {(v, i): y.get((v, i), 0) for v in tiny.nodes for i in tiny.items}
    return SimpleNamespace(
        x=x,
        stored=tiny.stored(y),
        copies={i: sum(x[v, i] for v in tiny.nodes) for i in tiny.items},
        link_load=tiny.loads(y),
        cost={r: tiny.request_cost(request, y) for r, request in enumerate(tiny.requests, 1)},
        total_hits=tiny.hit_ratio(y) * sum(rate for *_, rate in tiny.requests),
    )


class Parts:
    """Each method draws (what the user writes, what it means for one placement's numbers)."""

    def __init__(self, rng, tiny):
        self.rng, self.tiny, self.count = rng, tiny, 0
        self.samples = [numbers(tiny, y) for y in tiny.placements()]

    def quantity(self):
        """(a function of the model or of numbers, a level that some placements pass, the most that it can be)."""
        rng, tiny = self.rng, self.tiny
        v, i, e, r = rng.choice(tiny.nodes), rng.choice(tiny.items), rng.choice(tiny.links), rng.randint(1, 6)
        read = rng.choice(
            [
                lambda m: m.stored[v],
                lambda m: m.copies[i],
                lambda m: m.link_load[e],
                lambda m: m.cost[r],
                lambda m: m.total_hits,
                lambda m: sum(m.x[u, i] for u in tiny.nodes) + 2 * m.x[v, i],
            ]
        )
        levels = sorted({read(sample) for sample in self.samples})
        return read, rng.choice(levels) * 0.937 + 0.0113 * levels[-1], 1.5 * levels[-1] + 1

    def add(self, m, component):
        self.count += 1
        m.add_component(f"own{self.count}", component)
        return component

    def at_most(self):
        read, level, _ = self.quantity()
        return lambda m: read(m) <= level, lambda n: read(n) <= level

    def at_least(self):
        read, level, _ = self.quantity()
        return lambda m: read(m) >= level, lambda n: read(n) >= level

    def either(self):
        (first, high, _), (second, low, _) = self.quantity(), self.quantity()
        return (
            lambda m: Disjunction(expr=[[first(m) >= high], [second(m) <= low]]),
            lambda n: first(n) >= high or second(n) <= low,
        )

    def few_sites(self):
        most, room = self.rng.randint(1, 2), sum(self.tiny.size.values())

        def rule(m):
            used = self.add(m, pyo.Var(m.nodes, domain=pyo.Binary))
            return [sum(used.values()) <= most, *(m.stored[v] <= room * used[v] for v in m.nodes)]

        return rule, lambda n: len(+n.stored) <= most

    def whole_boxes(self):
        """An even number of copies."""

        def rule(m):
            return sum(m.copies.values()) == 2 * self.add(m, pyo.Var(domain=pyo.NonNegativeIntegers))

        return rule, lambda n: sum(n.copies.values()) % 2 == 0

    def tariff(self):
        read, _, top = self.quantity()
        bills, representation = [0, *(self.rng.uniform(0, 3) for _ in range(3))], self.rng.choice(["SOS2", "INC", "CC"])

        def term(m):
            share, bill = self.add(m, pyo.Var(bounds=(0, 3))), self.add(m, pyo.Var())
            self.add(m, pyo.Constraint(expr=share == 3 * read(m) / top))
            pieces = {"pw_pts": [0, 1, 2, 3], "f_rule": bills, "pw_constr_type": "EQ", "pw_repn": representation}
            self.add(m, pyo.Piecewise(bill, share, **pieces))
            return bill

        def value(n):
            piece, part = divmod(3 * read(n) / top, 1)
            return bills[int(piece)] + part * (bills[int(piece) + 1] - bills[int(piece)])

        return term, value

    def worst(self):
        reads = [self.quantity()[::2] for _ in range(3)]

        def term(m):
            level = self.add(m, pyo.Var(bounds=(0, None)))
            self.add(m, pyo.Constraint(range(3), rule=lambda m, k: level >= reads[k][0](m) / reads[k][1]))
            return level

        return term, lambda n: max(read(n) / top for read, top in reads)

    def concave(self):
        read, _, top = self.quantity()
        return lambda m: pyo.sqrt(read(m) / top + 0.01), lambda n: math.sqrt(read(n) / top + 0.01)

    def product(self):
        (first, _, top), (second, _, other) = self.quantity(), self.quantity()
        return (lambda m: first(m) / top * (second(m) / other),) * 2


@pytest.mark.parametrize("seed", seeds(90, quick=15))
def test_own_parts_against_brute_force(seed):
    rng, tiny = draw(seed)
    parts = Parts(rng, tiny)
    kinds = (parts.at_most, parts.at_least, parts.either, parts.few_sites, parts.whole_boxes)
    rules = [rng.choice(kinds)() for _ in range(rng.randint(1, 2))]
    term, cost = rng.choice((parts.tariff, parts.worst, parts.concave, parts.product))()
    weight = rng.uniform(0.2, 2) * (max(map(tiny.gain, tiny.placements())) or 1)
    objective = co.Gain() - weight * co.Minimize(term)
    problem = co.Problem(tiny.instance(), objective, [co.CacheCapacity(), *(rule for rule, _ in rules)])

    def score(y):
        n = numbers(tiny, y)
        return tiny.gain(y) - weight * cost(n) if all(holds(n) for _, holds in rules) else -math.inf

    best, result = max(map(score, tiny.placements())), co.solve(problem)
    if best == -math.inf:
        assert result.status == "infeasible"
        return
    noise = 1e-7 * weight
    assert result.status == "optimal", result
    assert result.objective == pytest.approx(score(held(result)), abs=noise)
    assert result.objective == pytest.approx(best, rel=2e-4, abs=noise)
    assert result.history["bound"].min() >= best - noise
    assert held(result) in list(tiny.placements())

    other = rng.choice(list(tiny.placements()))
    verdict = co.certify(problem, list(other), gap=0.5)
    expected = None if score(other) == -math.inf else pytest.approx(score(other), abs=noise)
    assert (verdict.status == "infeasible", verdict.objective) == (expected is None, expected)
