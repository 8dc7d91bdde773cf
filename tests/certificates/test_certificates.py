"""Certificates are tight where they should be, and sound whatever is written into them."""

import ast
import json
import math
import random
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import pytest
from choices_oracle import World
from limits import AMPLE
from models.test_choices_brute_force import SEEDS, refusal, solved
from oracle import Tiny
from sampling import crossed, long_case

import cacheopt as co
from cacheopt.certificates import verify as verifier

GEANT = Path(__file__).parents[2] / "data" / "geant"
PARTS = [
    "gain",
    "hit count",
    "fair",
    "fair items",
    "rent",
    "links",
    "hits",
    "cost",
    "budget",
    "throughput",
    "sites",
    "queues",
]
UNPRICED = {"sites"}  # the verifier checks this limit, but its bound leaves it out


def garbled(tree, rng, names):
    """Random, negative, huge or missing prices, and branches that are left out or made up."""

    def number(value):
        return rng.choice(
            [value, value, value * rng.uniform(0, 3), -value, 0, 1e300, -1e300, rng.uniform(0, 20), 5e-324]
        )

    if "branch" in tree:
        return {"branch": tree["branch"]} | {
            side: garbled(tree[side], rng, names) for side in ("with", "without") if rng.random() < 0.8
        }
    if rng.random() < 0.15:
        return {"branch": rng.choice(names), "with": tree, "without": garbled(tree, rng, names)}
    leaf = {
        key: {name: number(value) for name, value in tree[key].items() if rng.random() < 0.9}
        for key in ("prices", "tangents")
    }
    leaf["prices"] |= {
        f"{n}>{key}": number(1.0)
        for n in (0, 1)
        for key in ("", "a", "b", "a>b", "b>c", "1", "2")
        if rng.random() < 0.1
    }
    return leaf | {
        "requests": list(map(number, tree["requests"]))[: rng.choice([99, 99, 2])],
        "infeasible": rng.random() < 0.3,
    }


def assert_sound(net, result, optimum, folder, rng):
    co.write(net, folder / "net", overwrite=True)
    co.write(result, folder / "result")
    names, sign = [[v, i] for v in net.nodes for i in net.items], 1 if result.maximize else -1
    for _ in range(12):
        tree = garbled(result.certificate["tree"], rng, names)
        (folder / "result" / "certificate.json").write_text(json.dumps(result.certificate | {"tree": tree}))
        found = verifier.verify(folder / "net", folder / "result")
        assert not found["infeasible"]
        assert found["bound"] is None or sign * (found["bound"] - optimum) >= -1e-9 * (1 + abs(optimum))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("routing", "part"), crossed(["fixed", "source", "nearest", "reach"], PARTS))
def test_against_brute_force(routing, part, seed, tmp_path):
    world = World(zlib.crc32(f"{routing}{part}{seed}".encode()))
    assert not refusal(routing, "one", part)
    gap = 1e-3 if part == "fair items" else 1e-4  # its prices converge slowly
    _, result, optimum = solved(world, routing, "one", part, certificate=True, gap=gap, **AMPLE)
    priced = part not in UNPRICED and (part != "queues" or routing == "fixed")  # the tree does not branch on options
    if math.isinf(optimum):
        assert result.status == "infeasible"
        assert not priced or part == "queues" or co.verify(world.instance, result).infeasible
        return
    verdict = co.verify(world.instance, result)
    assert (verdict.verified, verdict.objective) == (True, pytest.approx(result.objective, abs=1e-9))
    assert not priced or verdict.bound == pytest.approx(optimum, rel=2 * gap, abs=1e-6)
    assert_sound(world.instance, result, optimum, tmp_path, random.Random(seed))


PAPERS = [
    *(lambda net, c=cost, k=k: co.Kelly(net, cost=c, servers=k) for cost, k in [("delay", 1), ("md1", 1), ("load", 1)]),
    *(lambda net, c=cost: co.Kelly(net, cost=c, servers=3) for cost in ["queue-size", "erlang-c", "queue-delays"]),
    *(
        lambda net, c=c, r=r: co.Elastic(net, cost=c, rent=r, placement="integer")
        for c, r in [("cubic", "quadratic"), ("mm1", "linear")]
    ),
    lambda net: co.Fair(net, alpha=2, epsilon=0.1, per="user"),
    lambda net: co.CachingGain(net, constraints=[co.Copies(least=1, most=2)]),
    lambda net: co.CachingGain(net, constraints=[co.MaxChanges(co.solve(co.CachingGain(net), "random").placement, 2)]),
    lambda net: co.CachingGain(net, constraints=[co.Pinned(co.solve(co.CachingGain(net), "random").placement[:1])]),
]


@pytest.mark.parametrize(("build", "sized"), crossed(PAPERS, [False, True]))
def test_the_papers_costs_and_the_limits_on_copies(build, sized, tmp_path):
    net = Tiny(3, sized=sized, requests=8).instance()
    result = co.solve(build(net), certificate=True, **AMPLE)
    if result.status == "optimal":
        assert result.verified_bound == pytest.approx(result.objective, rel=2e-4, abs=1e-9)
        assert_sound(net, result, co.solve(build(net), gap=1e-8).objective, tmp_path, random.Random(1))
    else:
        assert result.status == "infeasible"


@pytest.mark.parametrize(
    "build",
    [
        lambda net: co.RateControl(net.changed(capacity_factor=0.1), alpha=1),
        long_case(lambda net: co.RateControl(net.changed(capacity_factor=0.1), alpha=0.5)),
        long_case(lambda net: co.RateControl(net.changed(capacity_factor=0.1), alpha=2)),
        co.Elastic,
        lambda net: co.Fair(net, placement="fractional"),
        lambda net: co.Kelly(net, placement="fractional"),
    ],
)
def test_fractional_problems_get_the_solvers_bound(build, tmp_path):
    problem = build(Tiny(2, sized=True, requests=8).instance())
    result = co.solve(problem, certificate=True, **AMPLE)
    assert result.verified_bound == pytest.approx(result.bound, rel=2e-3, abs=1e-3)
    assert_sound(problem.instance, result, result.objective, tmp_path, random.Random(2))


@pytest.fixture
def written(tmp_path, run):
    shutil.copytree(GEANT, tmp_path / "net")
    assert run("solve", tmp_path / "net", "--certificate", "--out", tmp_path / "plan")[0] == 0
    return tmp_path


def test_the_verifier_runs_alone(written):
    source = Path(verifier.__file__).read_text(encoding="utf-8")
    imports = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Import | ast.ImportFrom)]
    assert {getattr(node, "module", node.names[0].name).split(".")[0] for node in imports} <= sys.stdlib_module_names
    (written / "verify.py").write_text(source, encoding="utf-8")
    command = [sys.executable, "-I", "-S", "verify.py", "net", "plan"]
    printed = subprocess.run(command, cwd=written, capture_output=True, text=True, check=True).stdout
    assert "verified: True" in printed
    assert "maximise Gain subject to CacheCapacity; integer placement, fixed routing" in printed


def test_paths_that_are_not_written_are_found(tmp_path):
    net = co.Instance.from_tables(**co.scenario("gain/grid", nodes=16, requests=60, items=12).tables(paths=False))
    tables = net.tables(paths=False) | {"links": net.tables()["links"].assign(cost=0.1)}  # ties everywhere
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    for routing in ("fixed", "nearest", "source"):
        co.write(co.solve(co.CachingGain(co.read(tmp_path), routing=routing), certificate=True), tmp_path / "plan")
        assert verifier.verify(tmp_path, tmp_path / "plan")["reason"] is None


@pytest.mark.parametrize(
    ("file", "old", "new", "reason"),
    [
        ("net/nodes.csv", "\nde1.de,3", "\nde1.de,2", "CacheCapacity de1.de is broken by 1"),
        ("net/nodes.csv", "\nde1.de,3", "\nde1.de,9", "the bound is"),
        ("net/requests.csv", "i0,uk1.uk,1,", "i0,uk1.uk,2,", "the objective is"),
        ("plan/placement.csv", "de1.de,i0,1\n", "", "the objective is"),
        ("plan/placement.csv", "de1.de,i0,1\n", "de1.de,i0,0.5\n", "has the probability 0.5"),
        ("plan/result.json", '"objective": 5', '"objective": 6', "the objective is"),
        ("plan/result.json", '"bound": 5', '"bound": 4', "beats the result's bound"),
        ("plan/result.json", '"status": "optimal"', '"status": "infeasible"', "do not prove"),
        ("plan/certificate.json", '"fixed"', '"nearest"', "for another problem"),
        ("plan/certificate.json", '"requests":[', '"requests":[NaN,', "not a finite number"),
        ("plan/certificate.json", '"tree"', "", "damaged"),
    ],
)
def test_an_untrue_claim_ends_in_exit_5(written, run, file, old, new, reason):
    text = (written / file).read_text(encoding="utf-8")
    assert old in text
    (written / file).write_text(text.replace(old, new, 1), encoding="utf-8")
    code, output, _ = run("verify", written / "net", written / "plan", "--json")
    assert (code, json.loads(output)["verified"]) == (5, False)
    assert reason in json.loads(output)["reason"]


def test_infeasibility_and_a_heuristic_are_certified():
    net = co.read(GEANT)
    hopeless = co.solve(co.CachingGain(net, constraints=[co.MinHitRatio(0.9)]), certificate=True)
    assert (co.verify(net, hopeless).verified, co.verify(net, hopeless).infeasible) == (True, True)
    assert not co.verify(net.changed(cache=9), hopeless)
    mine = co.certify(co.CachingGain(net), [("de1.de", "i0")], certificate=True)
    assert co.verify(net, mine).bound == pytest.approx(mine.bound, rel=1e-4)


@pytest.mark.parametrize(
    "keywords", [{"constraints": [lambda m: m.stored["a"] <= 1]}, {"routing": "free"}, {"periods": co.Periods("day")}]
)
def test_what_cannot_be_covered_is_said_before_solving(keywords):
    with pytest.raises(co.UnsupportedError, match="a certificate cannot cover"):
        co.solve(
            co.CachingGain(World(0).instance, **keywords),
            certificate=True,
            progress=lambda step: step.objective and 1 / 0,
        )
