"""A solution's objective and the limits that it breaks, found outside every solver."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cacheopt.arrays import Floats
from cacheopt.evaluation import Quantities, Traffic
from cacheopt.evaluation.feasibility import LINEAR, PRECISE, ROUNDING, SOLVED, broken, shape_faults
from cacheopt.instance import Placement, Solution
from cacheopt.models.parts.across import AcrossCases
from cacheopt.models.parts.base import Sum
from cacheopt.models.parts.functions import CustomObjective
from cacheopt.models.parts.own import checking
from cacheopt.models.parts.own.names import OF_COPIES
from cacheopt.models.problem import Problem


@dataclass(frozen=True)
class Assessment:
    value: float
    faults: list[str]  # the limits that the solution breaks
    solution: Solution
    traffics: list[Traffic]  # of each scenario or period, or the only one
    scores: Floats  # of each of them
    terms: list[float]  # the value of each of the objective's terms, without its weight
    magnitude: float  # of the parts that may cancel in the value
    uncertainty: float  # of the value, where rates, routes or variables come from a solver
    copies_at_fault: bool  # no rates, routing or variables would make these copies feasible
    variables_at_fault: bool  # other values of the user's variables might mend every fault

    @property
    def traffic(self) -> Traffic:
        [only] = self.traffics
        return only


def traffics_of(problem: Problem, solution: Solution) -> list[Traffic]:
    """The user's statement, if there is one, is left holding their numbers."""
    traffics = [Traffic(scope.instance, part) for scope, part in zip(problem.scopes, solution.parts, strict=True)]
    if problem.statement is not None:
        problem.statement.names.read(list(map(Quantities, traffics)))
    return traffics


def assess(problem: Problem, solution: Solution) -> Assessment:
    """Evaluate a solution outside every solver, with the user's variables as they stand."""
    traffics, whole = traffics_of(problem, solution), solution.whole
    on_copies, faults = _limit_faults(problem, traffics, whole)
    for number, (scope, traffic) in enumerate(zip(problem.scopes, traffics, strict=True)):
        terms = [term.in_case(number, traffic.net) for _, term in problem.objective.terms()]
        found = shape_faults(scope, traffic) + [fault for term in terms for fault in term.faults(traffic)]
        faults = [f"{fault} {scope.within}".strip() for fault in found] + faults
    of_variables: list[str] = []
    if (own := problem.statement) is not None:
        of_variables = list(checking.assign(own.variables, solution.variables or {}))
        for row in [row for row in own.rows if not (row.variables and of_variables)]:
            if fault := checking.row_fault(row, whole, problem.exact_traffic):
                copies_alone = row.quantities.issubset(OF_COPIES)
                (of_variables if row.variables else on_copies if copies_alone else faults).append(fault)
    value, scores, (values, sizes, errors) = _scored(problem, traffics, whole)
    weights = np.abs([weight for weight, _ in problem.objective.terms()])
    if not (on_copies or faults or of_variables or np.isfinite(value)):
        (of_variables if own is not None and own.scored else faults).append("the objective has no finite value")
    return Assessment(
        value,
        on_copies + faults + of_variables,
        solution,
        traffics,
        scores,
        values.tolist(),
        float(weights @ sizes),
        float(weights @ errors)
        + (LINEAR * float(weights @ sizes) if problem.split and not problem.split.linear else 0.0),
        copies_at_fault=bool(on_copies or (faults and problem.discrete)),
        variables_at_fault=bool(of_variables) and not (on_copies or faults),
    )


def objective_value(problem: Problem, solution: Solution) -> float:
    """The objective alone, whatever limits the solution breaks."""
    traffics = traffics_of(problem, solution)
    if (own := problem.statement) is not None:
        list(checking.assign(own.variables, solution.variables or {}))
    return _scored(problem, traffics, solution.whole)[0]


def _limit_faults(problem: Problem, traffics: list[Traffic], whole: bool) -> tuple[list[str], list[str]]:
    """The shipped limits that are broken: (those on the copies alone, the others)."""
    quantities, held = list(map(Quantities, traffics)), traffics[0].solution.placement
    certain = Placement.of(held.node, held.item, held.probability == 1) if not whole else held
    found: tuple[list[str], list[str]] = [], []
    for _, case, part in problem.limits():
        scope = problem if case is None else problem.cases[case]
        tolerance = None if whole and part.on_copies else ROUNDING if problem.exact_traffic else SOLVED
        limits = part.limits(net := scope.instance, quantities[case or 0])
        faults = list(broken((limit.said(scope.within) for limit in limits), tolerance))
        if part.limits_room and not (whole or faults):
            faults = list(broken(part.limits(net, Quantities(Traffic(net, Solution(certain)))), None))
        found[not part.on_copies].extend(faults)
    return found


def _scored(problem: Problem, traffics: list[Traffic], whole: bool) -> tuple[float, Floats, Floats]:
    """(the objective, each case's score, a row each for the terms' values, magnitudes and uncertainties)."""
    weights, terms = [weight for weight, _ in problem.objective.terms()], list(_terms(problem, traffics, whole))
    scores = np.zeros(len(traffics))
    with np.errstate(invalid="ignore"):
        for weight, (figures, per_case) in zip(weights, terms, strict=True):
            scores += weight * figures[:, 0] if per_case else 0.0
        shares = problem.shares(scores)
        combined = np.array([shares @ figures if per_case else figures[0] for figures, per_case in terms]).T
    return (
        float(sum(weight * term for weight, term in zip(weights, combined[0].tolist(), strict=True))),
        scores,
        combined,
    )


def _terms(problem: Problem, traffics: list[Traffic], whole: bool) -> Iterator[tuple[Floats, bool]]:
    """For each term: its (value, magnitude, uncertainty) in each case or in all, and which of the two."""
    own, precision = problem.statement, 0.0 if problem.discrete else PRECISE
    theirs = iter(() if own is None else own.terms)
    for _, term in problem.objective.terms():
        if own is not None and isinstance(term, CustomObjective):
            stated, rough = next(theirs), own.rough(whole, problem.discrete)
            constant = 0.0 if problem.is_centred else stated.constant
            figures = [
                (checking.number(one) + constant, checking.magnitude(one), checking.uncertainty(one, rough))
                for one in stated.expressions
            ]
            yield np.array(figures), stated.per_case
        elif isinstance(term, AcrossCases):
            value = term.value_across(problem.instance, traffics, problem.weights)
            yield np.array([(value, value, precision * value)]), False
        else:
            figures = []
            for number, traffic in enumerate(traffics):
                here = term.in_case(number, traffic.net)
                size = here.magnitude(traffic, value := here.value(traffic))
                figures.append((value, size, precision and precision * size))
            yield np.array(figures), True


def objective_details(problem: Problem, assessment: Assessment) -> dict[str, float]:
    """Each term of a sum, and the terms' own figures."""
    terms = [term for _, term in problem.objective.terms()]
    values = np.add(assessment.terms, problem.constants or 0.0).tolist()
    shares = {term.measure.replace(" ", "_"): value for term, value in zip(terms, values, strict=True)}
    figures = {} if problem.split else {k: v for term in terms for k, v in term.details(assessment.traffic).items()}
    return (shares if isinstance(problem.objective, Sum) else {}) | figures
