"""Whatever a user writes in Pyomo is solved right, or refused by name."""

import math
import re
from itertools import product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from limits import BRIEF
from oracle import held, line
from pyomo.dae import ContinuousSet
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from sampling import crossed, long_case

import cacheopt as co

WORTH = {"a": 5, "b": 3, "c": 2}


@pytest.fixture
def star():
    """A copy at a, b or c gains 5, 3 or 2. No request passes `far`."""
    return co.Instance.from_tables(
        {"node": [*WORTH, "far", "s"], "cache": [1, 1, 1, 1, 0]},
        {"source": ["s"] * 4, "target": [*WORTH, "far"]},
        {"item": ["i"], "server": ["s"]},
        {"item": ["i"] * 3, "node": list(WORTH), "rate": list(WORTH.values())},
    )


@pytest.fixture
def chain():
    return line({"a": 1, "b": 1, "s": 0}, dict.fromkeys("ij", "s"), [("i", "a", 2), ("j", "a", 1)])


def best_gain(allowed):
    return max(5 * a + 3 * b + 2 * c for a, b, c in product((0, 1), repeat=3) if allowed(a, b, c))


def gain(net, *rules):
    result = co.solve(co.CachingGain(net, constraints=rules))
    assert result.status == "optimal", result
    return result.objective


def values(result):
    return {(row.variable, row["index"]): row.value for _, row in result.variables.iterrows()}


REPRESENTATIONS = ["SOS2", "BIGM_BIN", "BIGM_SOS1", "CC", "DCC", "DLOG", "LOG", "MC", "INC"]
BILLS = [("EQ", 10), ("EQ", 12), ("LB", 12), ("LB", 9)]


@pytest.mark.parametrize(("representation", "bill"), crossed(REPRESENTATIONS, BILLS))
def test_every_piecewise_representation(star, representation, bill):
    relation, most = bill

    def tariff(m):
        m.bill, m.count = pyo.Var(), pyo.Var(bounds=(0, 4))
        m.counted = pyo.Constraint(expr=m.count == m.copies["i"])
        m.tariff = pyo.Piecewise(
            m.bill,
            m.count,
            pw_pts=[0, 1, 2, 3, 4],
            f_rule=[0, 10, 12, 17, 18],
            pw_constr_type=relation,
            pw_repn=representation,
        )
        return m.bill <= most

    assert gain(star, tariff) == {9: 0, 10: 5, 12: 8}[most]


@pytest.mark.parametrize(("level", "order", "right"), [(1, "abc", 5), (2, "abc", 8), (2, "acb", 7), (3, "acb", 10)])
def test_special_ordered_sets(star, level, order, right):
    def rule(m):
        m.few = pyo.SOSConstraint(
            rule=lambda m: ([m.x[v, "i"] for v in "abc"], [order.index(v) for v in "abc"]), sos=level
        )

    assert gain(star, rule) == right


def booleans(m):
    m.y = pyo.BooleanVar(list(WORTH))
    for v in WORTH:
        m.y[v].associate_binary_var(m.x[v, "i"])
    return m.y["a"], m.y["b"], m.y["c"]


LOGIC = {
    "implies": (lambda a, b, c: a.implies(~b), lambda a, b, c: not (a and b)),
    "xor": (lambda a, b, c: a.xor(c), lambda a, b, c: a != c),
    "equivalent": (lambda a, b, c: a.equivalent_to(~b & ~c), lambda a, b, c: a == (not b and not c)),
    "atmost": (lambda *y: pyo.atmost(1, *y), lambda *x: sum(x) <= 1),
    "not exactly": (lambda *y: ~pyo.exactly(3, *y) & ~pyo.atleast(2, y[0], y[1]), lambda a, b, c: a + b < 2),
}


@pytest.mark.parametrize("name", LOGIC)
def test_logical_constraints(star, name):
    proposition, truth = LOGIC[name]
    assert gain(star, lambda m: proposition(*booleans(m))) == best_gain(truth)


def returned_disjunction(m):
    return Disjunction(expr=[[m.link_load["s", "a"] >= 1], [m.copies["i"] <= 1]])


def nested_disjunctions(m):
    m.outer = Disjunct([0, 1])
    m.outer[0].none = pyo.Constraint(expr=m.total_hits <= 3)
    m.outer[1].inner = Disjunction(expr=[[m.x["a", "i"] == 0], [m.x["b", "i"] == 0]])
    m.choice = Disjunction(expr=list(m.outer.values()))


def one_negation_in_two_disjuncts(m):
    a, b, _ = booleans(m)
    m.first, m.second = Disjunct(), Disjunct()
    m.first.rule, m.second.rule = pyo.LogicalConstraint(expr=~a & ~b), pyo.LogicalConstraint(expr=~a)
    m.choice = Disjunction(expr=[m.first, m.second])


def sos_in_a_disjunct(m):
    m.first, m.second = Disjunct(), Disjunct()
    m.first.one = pyo.SOSConstraint(rule=lambda _: [m.x["a", "i"], m.x["b", "i"]], sos=1)
    m.second.none = pyo.Constraint(expr=m.copies["i"] == 0)
    m.choice = Disjunction(expr=[m.first, m.second])


def in_nested_blocks(m):
    m.site = pyo.Block(["a", "b"])
    m.site["a"].inner = pyo.Block()
    m.site["a"].inner.off = pyo.Constraint(expr=m.x["a", "i"] == 0)
    m.site["b"].off = pyo.Constraint(expr=m.x["b", "i"] == 0)
    m.site["b"].deactivate()


def a_deactivated_objective(m):
    m.mine = pyo.Objective(expr=m.copies["i"])
    m.mine.deactivate()
    return m.copies["i"] <= 1


def a_fixed_boolean(m):
    booleans(m)[0].fix(False)


def under_an_inner_name(m):
    m.miss, m.objective = pyo.Var(bounds=(0, 1)), pyo.Expression(expr=m.copies["i"])
    return m.objective <= m.miss


@pytest.mark.parametrize(
    ("rule", "right"),
    [
        (returned_disjunction, 5),
        (nested_disjunctions, 7),
        (one_negation_in_two_disjuncts, 5),
        (sos_in_a_disjunct, 7),
        (in_nested_blocks, 5),
        (a_deactivated_objective, 5),
        (a_fixed_boolean, 5),
        (under_an_inner_name, 5),
        (lambda m: pyo.Constraint(expr=m.copies["i"] <= 1), 5),
        (lambda m: pyo.Constraint(["a", "c"], rule=lambda m, v: m.stored[v] <= 0), 3),
        (lambda m: (m.x["a", "i"] <= 0, [m.x["b", "i"] <= 0]), 2),
        (lambda m: (1, m.copies["i"], 2), 8),
        (lambda m: m.x["b", "i"].fix(0), 7),
        (lambda m: m.x["a", "i"].setub(0), 5),
        (lambda m: m.x[:, "i"].fix(0), 0),
    ],
)
def test_components_that_are_understood(star, rule, right):
    assert gain(star, rule) == right


@pytest.mark.parametrize(
    "everything",
    [
        lambda m: sum(m.x[:, "i"]),
        lambda m: sum(m.x[...]),
        lambda m: sum(m.x.values()),
        lambda m: sum(m.x[pair] for pair in m.x),
        lambda m: sum(x for _, x in m.x.items()),
        lambda m: sum(m.x[v, "i"] for v in m.nodes if (v, "i") in m.x),
        lambda m: pyo.sum_product(m.x),
        lambda m: sum(pyo.Reference(m.x[:, "i"]).values()),
        lambda m: sum(m.stored[:]),
        lambda m: sum(m.copies.values()),
    ],
)
def test_x_means_every_pair_however_it_is_reached(star, everything):
    def objective(m):
        m.all = pyo.Constraint(expr=everything(m) >= 4)
        return 0

    by_rule = co.CachingGain(star, constraints=[lambda m: everything(m) >= 4])
    by_objective = co.Problem(star, co.Gain() + co.Maximize(objective), [co.CacheCapacity()])
    for problem in (by_rule, by_objective):
        result = co.solve(problem)
        assert (result.status, len(result.placement)) == ("optimal", 4)
        assert co.certify(problem, result.placement[:3]).status == "infeasible"


def test_the_editable_model_has_every_pair_and_the_users_components(star):
    def rule(m):
        m.most = pyo.Param(initialize=1, mutable=True)
        m.few = pyo.Constraint(expr=m.copies["i"] <= m.most)

    m = co.CachingGain(star, constraints=[rule]).model()
    m.most = 2
    pyo.SolverFactory("highs").solve(m)
    assert (len(list(m.x[:, "i"])), pyo.value(m.objective)) == (5, pytest.approx(8))


def adding(name, make):
    def rule(m):
        setattr(m, name, make(m))
        return m.copies["i"] <= 3

    return rule


def with_variable(**arguments):
    def rule(m):
        m.u = pyo.Var(**arguments)
        return Disjunction(expr=[[m.u >= m.copies["i"]], [m.u <= -1]])

    return rule


def foreign(_):
    other = pyo.ConcreteModel()
    other.y = pyo.Var()
    foreign.model = other
    return other.y >= 1


def lone_disjunct(m):
    m.d = Disjunct()
    m.d.none = pyo.Constraint(expr=m.copies["i"] == 0)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (adding("mine", lambda m: pyo.Objective(expr=m.copies["i"])), "Objective 'mine'"),
        (
            adding("b", lambda m: pyo.Block(rule=lambda b: b.add_component("o", pyo.Objective(expr=1)))),
            "Objective 'b.o'",
        ),
        (lambda m: pyo.Objective(expr=m.copies["i"]), "adds the Objective"),
        (
            adding("c", lambda m: Complementarity(expr=complements(m.x["a", "i"] >= 0, m.x["b", "i"] >= 0))),
            "Complementarity 'c'",
        ),
        (adding("t", lambda m: ContinuousSet(bounds=(0, 1))), "ContinuousSet 't'"),
        (adding("BigM", lambda m: pyo.Suffix(direction=pyo.Suffix.LOCAL)), "Suffix 'BigM'"),
        (adding("c", lambda m: m.copies["i"] <= 1), "m.c is no component"),
        (adding("c", lambda m: [pyo.Constraint(expr=m.copies["i"] <= 1)]), "m.c is no component"),
        (adding("k", lambda m: pmo.constraint(m.copies["i"] <= 1)), "m.k is no component"),
        (adding("cost", lambda m: pyo.Var()), "m.cost is one of the model's own names"),
        (adding("u", lambda m: pyo.Var(domain=pyo.Set(initialize=[1, 3, 7]))), "domain of u"),
        (adding("u", lambda m: pyo.Var(domain=pyo.Integers, bounds=(0.2, 0.8))), "leave it no value"),
        (with_variable(), "give its variables bounds"),
        (foreign, "variable y, which is not on m"),
        (lone_disjunct, "Disjunct 'd', which is in no active Disjunction"),
        (lambda m: m.del_component("stored"), "m.stored was removed"),
        (lambda m: m.stored["a"].set_value(0), r"stored\[a\] was redefined"),
        (lambda m: m.x["s", "i"].setub(1), "widened"),
        (lambda m: setattr(m.x["a", "i"], "domain", pyo.UnitInterval), "domain of x"),
        (lambda m: pyo.Expr_if(m.copies["i"] >= 2, 1, 0) <= 0, "Expr_if"),
        (lambda m: pyo.floor(m.copies["i"] / 2) <= 0, "floor"),
        (lambda m: m.copies["i"].expr <= 1, "reaches inside m.copies"),
        (lambda m: booleans(m)[0].implies(m.copies["i"] <= 1), "put the relation in a Disjunct"),
        (lambda m: m.copies["i"] < 2, "must return relations"),
    ],
)
def test_anything_else_is_refused_by_name(star, rule, message):
    with pytest.raises(co.InputError, match=message):
        co.solve(co.CachingGain(star, constraints=[rule]))


@pytest.mark.parametrize(
    ("rule", "hint"),
    [
        (lambda m: max(m.stored[v] for v in m.nodes) <= 1, "max and min cannot compare"),
        (lambda m: m.copies["i"] <= (1 if m.stored["a"] >= 1 else 2), "`if`.*Disjunction"),
        (lambda m: 1 <= m.copies["i"] <= 2, r"\(a, b, c\)"),
        (lambda m: np.log(1 + m.copies["i"]) <= 1, "pyo.log"),
        (lambda m: math.sqrt(m.copies["i"]) <= 1, "pyo.sqrt"),
        (lambda m, v: m.stored[v] <= 1, "Loop inside it"),
        (lambda m: [m.copies[i] <= 1 for i in m.items], "m.catalog"),
        (lambda m: pyo.Constraint(m.items, rule=lambda m, i: m.copies[i] <= 1), "m.catalog"),
        (lambda m: m.store["a"] <= 1, "no m.store .did you mean 'stored'"),
        (lambda m: m.x["i", "a"] <= 0, r"m.x\[node, item\]"),
        (lambda m: m.stored["farr"] <= 0, "did you mean 'far'"),
        (lambda m: m.cost[0] <= 1, "numbered from 1 to 3"),
    ],
)
def test_a_slip_gets_a_hint_that_fits(star, rule, hint):
    with pytest.raises(co.InputError, match=hint) as refusal:
        co.solve(co.CachingGain(star, constraints=[rule]))
    assert "routing" not in str(refusal.value)


@pytest.mark.parametrize(("cost", "hint"), [(lambda z: max(z, 1), "max and min"), (np.log1p, "pyo.log")])
def test_a_slip_in_a_cost_gets_the_same_hints(cost, hint):
    with pytest.raises(co.InputError, match=hint):
        co.LinkCost(cost)


def test_a_constant_beside_a_quantity_in_an_objective(star):
    result = co.solve(co.Problem(star, co.Minimize(lambda m: 7 + 2 * (m.link_load["s", "a"] - 1) + m.copies["i"])))
    assert (result.status, result.objective, held(result)) == ("optimal", 6, {("a", "i"): 1})


def test_two_parts_may_use_one_name(star):
    def banning(node):
        def rule(m):
            m.ban = pyo.Constraint(expr=m.x[node, "i"] == 0)

        return rule

    assert gain(star, banning("a"), banning("b")) == 2


def test_a_function_is_called_once_in_each_solve(star):
    banned, calls = iter("ab"), []

    def rule(m):
        calls.append(m)
        return m.x[next(banned), "i"] == 0

    problem = co.CachingGain(star, constraints=[rule])
    assert [co.solve(problem).objective, co.solve(problem).objective, len(calls)] == [5, 7, 2]


def below_top(m):
    m.top = pyo.Var(bounds=(0, 10))
    return [m.link_load[e] <= m.top for e in m.links]


@pytest.fixture
def peak(chain):
    return co.Problem(chain, co.Minimize(lambda m: m.top), [co.CacheCapacity(), below_top])


def test_parts_share_variables_in_either_order(chain, peak):
    def objective(m):
        m.top = pyo.Var(bounds=(0, 10))
        return m.top

    rules = [co.CacheCapacity(), lambda m: [m.link_load[e] <= m.top for e in m.links]]
    for problem in (peak, co.Problem(chain, co.Minimize(objective), rules)):
        result = co.solve(problem)
        assert (result.status, result.objective, result.baseline) == ("optimal", pytest.approx(1), pytest.approx(3))
        assert values(result) == {("top", ""): pytest.approx(1)}


def test_variables_are_saved_and_checked_as_they_stand(peak, tmp_path):
    co.write(result := co.solve(peak), tmp_path / "plan")
    pd.testing.assert_frame_equal(co.read_result(tmp_path / "plan").variables, result.variables)
    assert co.certify(peak, tmp_path / "plan").status == "optimal"
    for top, status, objective in ((4, "feasible", 4), (0.5, "infeasible", None), (11, "infeasible", None)):
        (tmp_path / "plan" / "variables.csv").write_text(f"variable,index,value\ntop,,{top}\n")
        verdict = co.certify(peak, tmp_path / "plan")
        assert (verdict.status, verdict.objective) == (status, objective)
    assert co.certify(peak, [("a", "j")]).objective == pytest.approx(2)
    with pytest.raises(co.InputError, match=r"no variable topp \(did you mean 'top'"):
        co.certify(peak, [], variables={"variable": ["topp"], "value": [3]})


def test_indexed_and_boolean_variables_are_returned_by_name(star):
    def rule(m):
        m.open, m.late = pyo.Var(["a", "b"], [1], domain=pyo.Binary), pyo.BooleanVar()
        m.truth = pyo.LogicalConstraint(expr=m.late)
        return [m.open["a", 1] + m.open["b", 1] == 1, *(m.x[v, "i"] <= m.open[v, 1] for v in "ab")]

    problem = co.CachingGain(star, constraints=[rule])
    result = co.solve(problem)
    assert values(result) == {("late", ""): 1, ("open", "a,1"): 1, ("open", "b,1"): 0}
    assert "whole number" in co.certify(problem, [], variables=result.variables.assign(value=0.5)).reason


def root(m):
    m.u = pyo.Var(bounds=(0, 2))
    return m.u**2 == 1 + m.x["a", "i"]


def product_of_two(m):
    m.u, m.w = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 2))
    return [m.u * m.w >= 0.9 * m.x["a", "i"], m.u + m.w <= 2]


def product_out_of_reach(m):
    m.u, m.w = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 2))
    return [m.u * m.w >= 1.1 * m.x["a", "i"], m.u + m.w <= 2]


@pytest.mark.parametrize(("rule", "right"), [(root, 5), (product_of_two, 5), long_case(product_out_of_reach, 4)])
def test_own_variables_under_a_term_that_is_not_convex(chain, rule, right):
    assert gain(chain, rule) == right
    verdict = co.certify(co.CachingGain(chain, constraints=[rule]), [("a", "i"), ("b", "j")])
    assert verdict.status == ("optimal" if right == 5 else "infeasible")


def test_an_objective_that_is_not_concave_in_own_variables(chain):
    def area(m):
        m.u, m.w = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 3))
        m.fence = pyo.Constraint(expr=m.u + m.w <= 1 + m.x["a", "i"])
        return m.u * m.w

    result = co.solve(co.Problem(chain, co.Maximize(area), [co.CacheCapacity()]), gap=0.01)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1)) and result.bound >= 1 - 1e-9


def test_a_side_solve_that_fails_proves_nothing(chain, monkeypatch):
    monkeypatch.setattr("cacheopt.relaxations.completion.ROUNDS", 0)
    problem = co.CachingGain(chain, constraints=[root])
    assert co.certify(problem, [("a", "i")]).status == "unknown"
    result = co.solve(problem, **BRIEF)
    assert result.status != "infeasible" and result.bound >= 5 - 1e-9


def test_own_binaries_beside_probabilities(chain):
    def one_site(m):
        m.open = pyo.Var(m.nodes, domain=pyo.Binary)
        return [sum(m.open.values()) <= 1, *(m.stored[v] <= m.open[v] for v in m.nodes)]

    result = co.solve(co.CachingGain(chain, placement="fractional", constraints=[one_site]))
    assert result.objective == pytest.approx(4) and result.bound >= 4 - 1e-9
    assert {node for node, _ in held(result)} == {"a"} and values(result)["open", "a"] == 1


def test_a_rule_that_wants_load_under_free_routing():
    net = co.Instance.from_tables(
        {"node": ["a", "b", "s"], "cache_price": [1, 1, 0]},
        {"source": ["s", "b", "s"], "target": ["b", "a", "a"]},
        {"item": ["i"], "server": ["s"]},
        {"item": ["i"], "node": ["a"], "rate": [2]},
    )

    def solved(*rules):
        return co.solve(co.Elastic(net, cost="linear", placement="integer", routing="free", constraints=rules))

    result = solved(lambda m: m.link_load["s", "a"] >= 1, co.Copies(least=1))
    assert (result.status, result.objective) == ("optimal", pytest.approx(3))
    # Only a request that goes round in a loop could load a link toward the server's side.
    assert solved(lambda m: m.link_load["a", "b"] >= 1).status == "infeasible"
    with pytest.raises(co.InputError, match=re.escape("m.cost needs fixed routing")):
        solved(lambda m: m.cost[1] <= 1)
