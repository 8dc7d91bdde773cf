"""The model of some items alone, and the search that is made of it."""

import zlib

import numpy as np
import pyomo.core as pyo
import pytest
from choices_oracle import ROUTINGS, SPLITS
from choices_parts import LIMITS, OBJECTIVES
from limits import AMPLE
from sampling import crossed
from services_oracle import EdgeWorld

import cacheopt as co
from cacheopt.instance import Placement, Solution
from cacheopt.models.formulation import build_around
from cacheopt.relaxations.outer_approximation import OuterApproximation
from cacheopt.search.solve import start_run
from cacheopt.settings import Settings

KINDS = {name: ROUTINGS[name] for name in ("fixed", "source", "nearest", "reach")} | {
    "substitutes": {"routing": "nearest"},
    "coded": {"routing": "nearest", "placement": "coded"},
}
PARTS = {name: (OBJECTIVES[name][0], []) for name in ("gain", "fair", "queues", "rent", "opening", "own hits")} | {
    "use": (co.Gain(), [co.MaxUse("cpu", 30)]),
    "own open": (co.Gain(), [lambda m: m.open["b"] + m.open["c"] <= 1]),
    "cost": (co.Hits(), [co.MaxRequestCost(99), LIMITS["budget"][0]]),
    "rates": (co.RateUtility(0, 0), [co.LinkCapacity(0.2)]),
    "own answers": (co.Gain() + co.Maximize(lambda m: sum(m.answers[r, "c"] + m.cost[r] / 2 for r in m.requests)), []),
}


@pytest.mark.parametrize(("kind", "split", "part"), crossed(KINDS, ["one", "worst", "periods"], PARTS))
def test_the_model_of_one_item_has_the_value_and_the_limits_of_the_whole(kind, split, part):
    world = EdgeWorld(zlib.crc32(f"{kind} {split} {part}".encode()), with_substitutes=kind == "substitutes")
    tables, (objective, limits) = world.instance.tables(paths=False), PARTS[part]
    tables["links"]["capacity"] *= 1 if part == "rates" else 9
    net, choices = co.Instance.from_tables(**tables), KINDS[kind] | SPLITS[split] | {"substitutes": world.table}
    if (kind, part) == ("coded", "rates"):
        with pytest.raises(co.UnsupportedError, match="admitted rates"):
            co.Problem(net, objective, **choices)
        return
    choices |= {"periods": co.Periods("day")} if split == "periods" else {}
    problem = co.Problem(net, objective, [co.CacheCapacity(), *limits], **choices)
    run = start_run(problem, Settings(**AMPLE, gap=1e-7))
    fitting = [(v, "j") for v in "abd" if world.size["j"] <= world.cache[v] and v not in world.servers["j"]][:1]
    start = run.offer(Solution(Placement.from_table(net, fitting)))
    assert not start.faults

    core = build_around(run.problem, start.traffics, np.array([True, False]), run.clock)
    outer = OuterApproximation(run.search, run.clock, restricted=core)
    outer.relax(run.clock)
    outer.branch(run.clock)
    found = run.offer(core.solution())
    assert not found.faults
    assert found.value == pytest.approx(pyo.value(core.m.objective), rel=1e-4, abs=1e-4)
    assert run.search.sign * found.value <= run.search.sign * start.value + 1e-4
    for solution in found.solution.parts:
        held = solution.placement.frame(net).query("item == 'j'")
        assert list(zip(held["node"], held["item"], strict=True)) == fitting


def test_a_rule_that_has_no_price_gets_a_better_plan_than_the_first():
    net = co.scenario("gain/grid", seed=3)
    problem = co.CachingGain(net, constraints=[lambda m: sum(m.stored[v] ** 2 for v in m.nodes) <= 200])
    steps = []
    result = co.solve(problem, "decomposition", work_limit=2, progress=steps.append)
    first = next(step.objective for step in steps if step.objective)
    assert result.steps[-1] == "neighbourhoods of the best plan"
    assert result.objective > 1.005 * first
    assert (result.caches["stored"] ** 2).sum() <= 200
