"""A solution's objective and the limits that it breaks, found outside every solver."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cacheopt.evaluation import Quantities, Traffic
from cacheopt.evaluation.feasibility import PRECISE, ROUNDING, SOLVED, broken, shape_faults
from cacheopt.instance import Placement, Solution
from cacheopt.models.parts.base import Constraint, Sum
from cacheopt.models.parts.functions import CustomObjective
from cacheopt.models.parts.own import checking
from cacheopt.models.parts.own.names import OF_COPIES
from cacheopt.models.problem import Problem


@dataclass(frozen=True)
class Assessment:
    value: float
    faults: list[str]  # the limits that the solution breaks
    traffic: Traffic
    terms: list[float]  # the value of each of the objective's terms, without its weight
    magnitude: float  # of the parts that may cancel in the value
    uncertainty: float  # of the value, where rates, routes or variables come from a solver
    copies_at_fault: bool  # no rates, routing or variables would make these copies feasible
    variables_at_fault: bool  # other values of the user's variables might mend every fault


def assess(problem: Problem, solution: Solution) -> Assessment:
    """Evaluate a solution outside every solver, with the user's variables as they stand."""
    traffic = Traffic(problem.instance, solution)
    quantities, whole = Quantities(traffic), bool((solution.placement.probability == 1).all())
    on_copies, faults = _limit_faults(problem, quantities, whole)
    faults = shape_faults(problem, traffic) + faults + problem.objective.faults(traffic)
    of_variables: list[str] = []
    if (own := problem.statement) is not None:
        own.names.read(quantities)
        of_variables = list(checking.assign(own.variables, solution.variables or {}))
        for row in [row for row in own.rows if not (row.variables and of_variables)]:
            if fault := checking.row_fault(row, whole, problem.discrete):
                copies_alone = row.quantities.issubset(OF_COPIES)
                (of_variables if row.variables else on_copies if copies_alone else faults).append(fault)
    terms, sizes, errors = zip(*_terms(problem, traffic), strict=True)
    weights = np.array([weight for weight, _ in problem.objective.terms()])
    value = sum(weight * term for weight, term in zip(weights.tolist(), terms, strict=True))
    if not (on_copies or faults or of_variables or np.isfinite(value)):
        (of_variables if own is not None and own.scored else faults).append("the objective has no finite value")
    return Assessment(
        float(value),
        on_copies + faults + of_variables,
        traffic,
        list(terms),
        float(np.abs(weights) @ sizes),
        float(np.abs(weights) @ errors),
        copies_at_fault=bool(on_copies or (faults and problem.discrete)),
        variables_at_fault=bool(of_variables) and not (on_copies or faults),
    )


def objective_value(problem: Problem, solution: Solution) -> float:
    """The objective alone, whatever limits the solution breaks."""
    traffic = Traffic(problem.instance, solution)
    if (own := problem.statement) is not None:
        own.names.read(Quantities(traffic))
        list(checking.assign(own.variables, solution.variables or {}))
    terms = zip(problem.objective.terms(), _terms(problem, traffic), strict=True)
    return float(sum(weight * value for (weight, _), (value, *_) in terms))


def _limit_faults(problem: Problem, quantities: Quantities, whole: bool) -> tuple[list[str], list[str]]:
    """The shipped limits that are broken: (those on the copies alone, the others)."""
    net, held = problem.instance, quantities.traffic.solution.placement
    certain = Placement.of(held.node, held.item, held.probability == 1) if not whole else held
    found: tuple[list[str], list[str]] = [], []
    for part in problem.constraints:
        if isinstance(part, Constraint):
            tolerance = None if whole and part.on_copies else ROUNDING if problem.discrete else SOLVED
            faults = list(broken(part.limits(net, quantities), tolerance))
            if part.limits_room and not (whole or faults):
                faults = list(broken(part.limits(net, Quantities(Traffic(net, Solution(certain)))), None))
            found[not part.on_copies].extend(faults)
    return found


def _terms(problem: Problem, traffic: Traffic) -> Iterator[tuple[float, float, float]]:
    """The value, magnitude and uncertainty of each term. The statement has to hold the solution's numbers."""
    own, whole = problem.statement, bool((traffic.solution.placement.probability == 1).all())
    theirs = iter(() if own is None else zip(own.expressions, own.constants, strict=True))
    for _, term in problem.objective.terms():
        if own is not None and isinstance(term, CustomObjective):
            expression, constant = next(theirs)
            value = checking.number(expression) + (0.0 if problem.is_centred else constant)
            rough = own.rough(whole, problem.discrete)
            yield value, checking.magnitude(expression), checking.uncertainty(expression, rough)
        else:
            size = term.magnitude(traffic, value := term.value(traffic))
            yield value, size, 0.0 if problem.discrete else PRECISE * size


def objective_details(problem: Problem, assessment: Assessment) -> dict[str, float]:
    """Each term of a sum, and the terms' own figures."""
    terms = [term for _, term in problem.objective.terms()]
    values = np.add(assessment.terms, problem.constants or 0.0).tolist()
    shares = {term.measure.replace(" ", "_"): value for term, value in zip(terms, values, strict=True)}
    figures = {name: value for term in terms for name, value in term.details(assessment.traffic).items()}
    return (shares if isinstance(problem.objective, Sum) else {}) | figures
