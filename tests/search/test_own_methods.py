"""Edited models, a user's own methods, frontiers, and the search for a worst instance."""

import pyomo.environ as pyo
import pytest
from choices_oracle import ROUTINGS, SPLITS, World
from sampling import crossed

import cacheopt as co

NET = World(2).instance.changed(cache=2)


@pytest.mark.parametrize(
    ("routing", "split"), crossed(["fixed", "source", "nearest", "free"], ["one", "worst", "periods"])
)
def test_an_edit_means_what_the_same_rule_means(routing, split):
    def first(m):
        return m if split == "one" else (m.period if split == "periods" else m.scenario)["1"]

    def rows(m):
        return [first(m).stored["a"] + first(m).stored["b"] <= 1, first(m).link_load["c", "d"] <= 1]

    def stored(m):
        return 0.7 * sum(first(m).stored[v] for v in m.nodes)

    choices = ROUTINGS[routing] | SPLITS[split]
    m = co.CachingGain(NET, **choices).model()
    assert co.solve(m).objective == pytest.approx(co.solve(co.CachingGain(NET, **choices)).objective)
    m.mine = pyo.ConstraintList()
    [m.mine.add(row) for row in rows(m)]
    m.objective.expr -= stored(m)
    stated = co.solve(co.Problem(NET, co.Gain() - co.Minimize(stored), [co.CacheCapacity(), rows], **choices))
    for model in (m, m.clone()):
        edited = co.solve(model)
        assert (edited.status, edited.objective) == (stated.status, pytest.approx(stated.objective))


def test_edits_of_a_nonlinear_problem_with_a_rule():
    def rule(m):
        m.z = pyo.Var(bounds=(0, 9))
        return sum(m.stored.values()) <= m.z

    m = co.Fair(NET, per="item", constraints=[rule]).model()
    m.cap = pyo.Constraint(expr=m.z <= 2)
    m.objective.expr = 2 * m.objective.expr - 0.001 * m.z
    result, stated = co.solve(m), co.solve(co.Fair(NET, per="item", constraints=[co.CacheBudget(2)]))
    assert result.objective == pytest.approx(2 * stated.objective, abs=0.003)
    assert result.variables["variable"].tolist() == ["z"]


def test_shipped_limits_and_the_objective_can_be_changed():
    net = NET.changed(cache=0)
    m = co.CachingGain(net).model()
    m.CacheCapacity.deactivate()
    most = co.solve(co.Problem(net, co.Gain())).objective
    assert most > 0
    assert co.solve(m).objective == pytest.approx(most)

    m.level = pyo.Constraint(expr=m.objective.expr >= most / 2)
    m.objective.deactivate()
    m.storage = pyo.Objective(expr=sum(m.stored.values()))
    least = co.solve(m)
    budgets = co.frontier(co.Problem(net, co.Gain()), co.CacheBudget, range(6))
    assert least.objective == budgets.query("objective >= @most / 2")["limit"].min()

    m = co.CachingGain(net).model()
    m.CacheCapacity[1].deactivate()
    assert co.solve(m).objective == pytest.approx(co.solve(co.CachingGain(net.changed(cache={"a": 9}))).objective)


def test_a_fixed_copy_stays():
    m = co.CachingGain(NET).model()
    node, item = co.solve(m).placement.loc[0, ["node", "item"]]
    m.x[node, item].fix(0)
    forbidden = co.solve(co.CachingGain(NET, constraints=[co.Forbidden([(node, item)])]))
    assert co.solve(m).objective == pytest.approx(forbidden.objective)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda m: m.miss_unless_held.deactivate(), "m.miss_unless_held was changed"),
        (lambda m: m.miss[0].fix(0), "m.miss was changed"),
        (lambda m: m.add_component("c", pyo.Constraint(expr=m.miss[0] <= 0)), "c uses m.miss"),
        (lambda m: m.add_component("o", pyo.Objective(expr=0)), "2 active objectives"),
        (lambda m: m.stored["a"].set_value(0), "m.stored was changed"),
        (lambda m: setattr(m.x["a", "i"], "domain", pyo.UnitInterval), "domain"),
    ],
)
def test_other_edits_are_refused_by_name(edit, words):
    m = co.CachingGain(NET).model()
    edit(m)
    with pytest.raises(co.UnsupportedError, match=words):
        co.solve(m)


def everywhere(problem, item="i", seed=None):
    assert seed is not None
    return [(node, item) for node in problem.instance.nodes]


def test_a_function_is_a_method():
    problem = co.CachingGain(NET, routing="nearest")
    result = co.solve(problem, everywhere, item="j")
    assert (result.method, result.method_options) == ("everywhere", {"item": "j"})
    assert result.objective == pytest.approx(co.certify(problem, everywhere(problem, "j", 0)).objective)
    assert result.bound >= co.solve(problem).objective - 1e-9
    assert co.compare(problem, [everywhere, "exact"])["bound"].nunique() == 1


def test_what_a_function_gets_wrong_is_said():
    full = co.solve(co.CachingGain(NET.changed(cache=0)), everywhere)
    assert (full.status, full.objective) == ("unknown", None)
    assert "what everywhere found is infeasible: cache" in full.reason
    for method, words in (
        (lambda _: None, "returned None"),
        (lambda _: [("z", "i")], "unknown node 'z'"),
        (lambda: [], "must take"),
    ):
        with pytest.raises(co.InputError, match=words):
            co.solve(co.CachingGain(NET), method)


@pytest.mark.long
def test_a_study_sweeps_arguments_and_repeats_only_an_edited_function(tmp_path):
    co.write(NET, tmp_path / "net")
    study = {"scenarios": [str(tmp_path / "net")], "parameters": {"CacheBudget.total": [0, 9]}, "methods": ["exact"]}

    def runs(item):
        def mine(problem):
            return everywhere(problem, item, 0)

        table = co.run_study(study, tmp_path / "out", methods=[mine], jobs=1)
        assert table["status"].tolist()[:2] == ["optimal", "unknown"]
        assert table["objective"][2] >= table["objective"][3] - 1e-9
        return len(list((tmp_path / "out" / "runs").iterdir()))

    assert [runs("i"), runs("i"), runs("j")] == [4, 4, 6]
    assert len(co.read_study(tmp_path / "out")) == 4


def test_a_frontier_has_each_optimum_and_a_picture():
    table = co.frontier(co.CachingGain(NET.changed(cache=1)), co.MinHitRatio, [1, 0, 0.2])
    alone = [co.solve(co.CachingGain(NET.changed(cache=1), constraints=[co.MinHitRatio(r)])) for r in (0, 0.2, 1)]
    assert table["status"].tolist() == [result.status for result in alone]
    assert [result.objective for result in table.attrs["results"]] == pytest.approx(
        [result.objective for result in alone]
    )
    assert co.plot_frontier(table).axes[0].get_xlabel() == "MinHitRatio"


def test_the_worst_instance_is_a_witness():
    start = co.CachingGain(NET.changed(cache=1))
    first, worst = (co.worst_case(start, "random", trials=trials) for trials in (1, 30))
    problem = co.CachingGain(worst.instance)
    assert worst.ratio == pytest.approx(co.solve(problem, "random").objective / co.solve(problem).objective)
    assert worst.ratio < first.ratio
