"""Users' own parts, problem files, refusals and explanations of infeasibility."""

import pyomo.core as pyo
import pytest
from oracle import Tiny, held, line

import cacheopt as co


@pytest.fixture
def net():
    requests = [("x", "a", 4), ("y", "a", 3), ("y", "b", 2)]
    return line({"a": 1, "b": 1, "s": 0, "far": 1}, dict.fromkeys("xy", "s"), requests, capacity=20, price=1)


def test_a_rule_can_name_a_copy_that_no_request_meets(net):
    result = co.solve(co.CachingGain(net, constraints=[lambda m: m.x["far", "x"] >= m.x["a", "x"]]))
    assert (result.objective, set(held(result))) == (13, {("a", "x"), ("b", "y"), ("far", "x")})
    both = co.CachingGain(net, constraints=[lambda m: m.x["far", "x"] + m.x["far", "y"] == 2])
    assert "cache 'far' holds at most 1" in co.solve(both).reason


@pytest.mark.parametrize("seed", range(4))
def test_a_rule_with_variables_of_its_own(seed):
    def two_sites(m):
        m.open = pyo.Var(m.nodes, domain=pyo.Binary)
        yield sum(m.open[v] for v in m.nodes) <= 2
        yield from (m.stored[v] <= 9 * m.open[v] for v in m.nodes)

    tiny = Tiny(seed, requests=9)
    result = co.solve(co.CachingGain(tiny.instance(), constraints=[two_sites]))
    best = max(tiny.gain(y) for y in tiny.placements() if len(tiny.stored(y)) <= 2)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda m: m.x["nowhere", "x"] <= 0, "names something that the instance lacks"),
        (lambda m: m.x["a", "x"], "must return relations"),
        (lambda m: None, "neither returns a relation nor adds"),
    ],
)
def test_a_faulty_rule_is_explained(net, rule, message):
    with pytest.raises(co.InputError, match=message):
        co.solve(co.CachingGain(net, constraints=[rule]))


@pytest.mark.parametrize(
    ("parts", "named", "innocent"),
    [
        ([co.Pinned([("a", "x"), ("a", "y"), ("b", "x")])], ["'x' is pinned at 'a'", "cache 'a' holds"], "'b'"),
        ([co.Pinned([("a", "x")]), co.Forbidden([("a", "x")])], ["pinned at 'a'", "forbidden at 'a'"], "holds"),
        ([co.LinkCapacity(0.1)], ["link 'b' → 'a' carries at most 2", "cache 'a'"], "'s'"),
        ([co.MinHitRatio(0.9), co.CacheBudget(1)], ["hit ratio is at least 0.9", "all caches together"], "'far'"),
    ],
)
def test_infeasibility_names_only_the_limits_that_conflict(net, parts, named, innocent):
    result = co.solve(co.CachingGain(net, constraints=parts))
    assert result.status == "infeasible"
    assert all(text in result.reason for text in named) and innocent not in result.reason


@pytest.mark.parametrize("method", ["greedy", "random", "lp-pipage", "continuous-greedy"])
@pytest.mark.parametrize(
    "part", [co.LinkCapacity(), co.MinHitRatio(0.1), co.Copies(least=1), lambda m: m.copies["x"] <= 1]
)
def test_a_heuristic_refuses_a_part_that_it_cannot_honour(net, method, part):
    with pytest.raises(co.UnsupportedError, match=r"cannot honour .*These do: auto, exact"):
        co.solve(co.CachingGain(net, constraints=[part]), method)


@pytest.mark.parametrize("method", ["greedy", "random", "lp-pipage", "continuous-greedy"])
def test_a_heuristic_honours_pins_and_bans(net, method):
    problem = co.CachingGain(net, constraints=[co.Pinned([("b", "x")]), co.Forbidden([("a", "y")])])
    copies = held(co.solve(problem, method))
    assert ("b", "x") in copies and ("a", "y") not in copies


def test_the_model_is_an_ordinary_one(net):
    import pyomo.environ  # registers the solvers

    m = co.CachingGain(net).model()
    m.extra = pyo.Constraint(expr=m.x["a", "x"] == 0)
    pyomo.environ.SolverFactory("highs").solve(m)
    assert pyo.value(m.objective) == pytest.approx(10)


def test_a_problem_file_equals_the_same_parts_in_python(net, tmp_path):
    (tmp_path / "today.csv").write_text("node,item\nb,x\n")
    (tmp_path / "plan.toml").write_text(
        """
        objective = [{part = "Gain"}, {part = "Rent", weight = 2}]
        constraints = ["CacheCapacity", {part = "MaxChanges", current = "today.csv", most = 1}]
        """
    )
    result = co.solve(co.read_problem(tmp_path / "plan.toml", net))
    assert (result.objective, set(held(result))) == (10 - 2 * 2, {("b", "x"), ("a", "y")})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('problem = "gain"\n[[constraints]]\npart = "Budget"', "entry 1: .*'Budget'"),
        ('problem = "gain"\n[[constraints]]\npart = "CacheBudget"\ntotl = 1', "no option 'totl'.*'total'"),
        ('problem = "gain"\n[[constraints]]\npart = "CacheBudget"\ntotal = "1 + 1"', "total"),
        ('problem = "fair"\nalpha = -1', "alpha"),
        ('problem = "gain"\nobjective = "Gain"', "not both"),
        ("problem = gain", "not valid TOML.*line 1"),
    ],
)
def test_a_faulty_problem_file_is_explained(net, tmp_path, text, message):
    (path := tmp_path / "plan.toml").write_text(text)
    with pytest.raises(co.InputError, match=f"plan.toml.*{message}"):
        co.read_problem(path, net)
