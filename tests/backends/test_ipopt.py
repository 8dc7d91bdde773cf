import signal
import sys

import numpy as np
import pyomo.core as pyo
import pytest
from oracle import Tiny

import cacheopt as co
from cacheopt.backends.expressions.symbolic import Rewriter
from cacheopt.backends.ipopt import Ipopt
from cacheopt.backends.ipopt_drivers import CasadiDriver, CyipoptDriver
from cacheopt.backends.nonlinear import NonlinearProgram
from cacheopt.clock import Clock, OutOfTime

both_drivers = pytest.mark.parametrize("driver", ["cyipopt", "casadi"])


def hs71(product=25.0, squares=40.0, sense=pyo.minimize):
    """Problem 71 of Hock and Schittkowski."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate((1, 5, 5, 1))))
    m.objective = pyo.Objective(expr=int(sense) * (x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]), sense=sense)
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= product)
    m.squares = pyo.Constraint(expr=sum(x[n] ** 2 for n in x) == squares)
    return m


def every_function():
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(0.1, 0.9), initialize=lambda _, n: 0.2 + 0.15 * n)
    m.weight = pyo.Param(initialize=2.5, mutable=True)
    m.fixed = pyo.Var(initialize=0.3)
    m.fixed.fix()
    m.shared = pyo.Expression(expr=pyo.exp(x[0] * x[1]) / (1 + x[2]))
    m.objective = pyo.Objective(expr=m.weight * m.shared - pyo.log(x[3]) + x[0] ** x[2] + 2 ** x[1])
    m.waves = pyo.Constraint(expr=pyo.sin(x[0]) * pyo.cos(x[3]) + pyo.tanh(x[1]) - pyo.atan(x[2]) <= 1)
    m.roots = pyo.Constraint(expr=(0, pyo.sqrt(x[1] + m.fixed) * m.shared + pyo.log10(x[2]), 9))
    return m


def differences(function, x, step=1e-6):
    return np.array([(function(x + step * e) - function(x - step * e)) / (2 * step) for e in np.eye(len(x))]).T


@both_drivers
def test_hock_schittkowski_71(driver, capfd):
    m = hs71()
    result = co.solve_nlp(m, driver=driver)
    assert (result.status, result.objective) == ("locally optimal", pytest.approx(17.0140173))
    assert [m.x[n].value for n in m.x] == pytest.approx([1, 4.7429994, 3.8211503, 1.3794082], abs=1e-6)
    assert min(m.x[n].value for n in m.x) >= 1  # IPOPT's default would overstep the bound
    assert capfd.readouterr() == ("", "")  # no banner


@both_drivers
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_multipliers_are_the_slopes_of_the_optimum(driver, sense):
    def optimum(sides):
        return co.solve_nlp(hs71(*sides, sense), driver=driver, options={"tol": 1e-11}).objective

    m = hs71(sense=sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = co.solve_nlp(m, driver=driver)
    slopes = differences(optimum, np.array([25.0, 40.0]), 1e-3)
    assert [result.multipliers[m.product], m.dual[m.squares]] == pytest.approx(slopes, rel=1e-4)
    assert result.bound_multipliers[m.x[0]] == pytest.approx(1.087871 * int(sense), rel=1e-4)


@pytest.mark.parametrize("model", [hs71, every_function, lambda: co.RateControl(Tiny(2).instance()).model()])
def test_the_derivatives_given_to_cyipopt_match_finite_differences(model):
    program = NonlinearProgram(model(), Clock())
    driver, rng = CyipoptDriver(program), np.random.default_rng(0)
    x = program.lower + rng.uniform(0.2, 0.8, len(program.lower)) * (program.upper - program.lower)
    multipliers = rng.normal(size=len(program.g_lower))

    def jacobian(x):
        dense = np.zeros((len(multipliers), len(x)))
        dense[driver.jacobianstructure()] = driver.jacobian(x)
        return dense

    hessian = np.zeros((len(x), len(x)))
    hessian[driver.hessianstructure()] = driver.hessian(x, multipliers, 0.7)
    expected = differences(lambda x: 0.7 * driver.gradient(x) + multipliers @ jacobian(x), x)
    assert driver.gradient(x) == pytest.approx(differences(driver.objective, x), abs=1e-6)
    assert jacobian(x) == pytest.approx(differences(driver.constraints, x), abs=1e-6)
    assert hessian == pytest.approx(np.tril(expected), abs=1e-5)


@both_drivers
def test_ipopt_finds_no_fault_in_the_derivatives(driver, tmp_path):
    m, log = every_function(), tmp_path / "ipopt.txt"
    checking = {"derivative_test": "second-order", "output_file": str(log), "file_print_level": 5}
    result = co.solve_nlp(m, driver=driver, options=checking)
    assert "No errors detected by derivative checker" in log.read_text()
    assert result.objective == pytest.approx(pyo.value(m.objective))


@both_drivers
def test_time_limit_and_ctrl_c(driver):
    assert co.solve_nlp(hs71(), driver=driver, time_limit=0).status == "time limit"

    class Pressed(Clock):
        polls = 0

        @property
        def expired(self):
            self.polls += 1
            if self.polls == 3:
                signal.raise_signal(signal.SIGINT)
            return super().expired

    clock = Pressed()
    with clock.catching_interrupts():
        result = Ipopt(hs71(), Clock(), driver).solve(clock)
    assert result.status == "interrupted" and 1 <= result.iterations <= 4


@both_drivers
def test_refusals(driver):
    assert co.solve_nlp(hs71(squares=101), driver=driver).status == "locally infeasible"
    with pytest.raises(co.InputError, match="IPOPT refuses"):
        co.solve_nlp(hs71(), driver=driver, options={"tolerance": 1e-3})
    m = hs71()
    m.x[0].domain = pyo.Integers
    with pytest.raises(co.InputError, match=r"x\[0\] is not"):
        co.solve_nlp(m, driver=driver)


@both_drivers
def test_a_linear_objective_and_a_constraint_without_variables(driver):
    m = pyo.ConcreteModel()
    m.x, m.nothing = pyo.Var(bounds=(1, 2)), pyo.Expression(expr=0)
    m.objective, m.row = pyo.Objective(expr=3 * m.x), pyo.Constraint(expr=m.nothing <= 1)
    assert co.solve_nlp(m, driver=driver).objective == pytest.approx(3)


def test_casadi_steps_in_where_cyipopt_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    assert isinstance(Ipopt(hs71(), Clock()).driver, CasadiDriver)
    with pytest.raises(co.InputError, match="use the driver 'casadi'"):
        co.solve_nlp(hs71(), driver="cyipopt")


def test_both_drivers_agree_on_a_cache_network():
    problem = co.RateControl(Tiny(5, headroom=(0.2, 0.6)).instance())
    first, second = (co.solve(problem, "ipopt", driver=driver).objective for driver in ("cyipopt", "casadi"))
    assert first == pytest.approx(second, abs=1e-5)


def test_the_clock_cuts_short_the_rewriting_of_an_objective():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 1))
    m.cost = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    with pytest.raises(OutOfTime):
        Rewriter(lambda _: 1.0, {"sum": sum}, "a solver", Clock(0))(m.cost.expr)
