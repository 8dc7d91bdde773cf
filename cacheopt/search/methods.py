"""Every method by name, and the problems that it serves."""

from collections.abc import Callable
from typing import Any

from cacheopt.errors import UnsupportedError, require_choice
from cacheopt.models.formulation import require_memory
from cacheopt.models.problem import Problem
from cacheopt.optimality import FINEST_GAP
from cacheopt.result import improvement_ratio
from cacheopt.search.auto import AUTO, DECOMPOSITION, GLOBAL_SEARCH
from cacheopt.search.given import offer_start, own_method
from cacheopt.search.run import Method, Run
from cacheopt.search.schedule import in_rounds
from cacheopt.search.steps import elastic, fractional, rate, submodular


def exact(run: Run) -> None:
    require_memory(run.problem, run.problem.form)
    GLOBAL_SEARCH(run)
    search = run.search
    if search.proven and search.objective is not None and search.bound is not None:
        reached = improvement_ratio(search.objective, search.bound, search.baseline, search.sign < 0)
        exactly = abs(search.bound - search.objective) <= FINEST_GAP * abs(search.objective)
        if reached is None or reached >= 1 - search.target_gap:
            search.guarantee = 1.0 if exactly and (reached or 1) >= 1 - FINEST_GAP else 1 - search.target_gap


def _from_start(plan: Callable[[Run], object]) -> Callable[..., None]:
    def search(run: Run, *, start: Any = None) -> None:
        if start is not None:
            offer_start(run, start)
        plan(run)

    return search


def _needs_scip(problem: Problem) -> str | None:
    if not problem.probabilistic or fractional.whole_copies_suffice(problem):
        return None
    from cacheopt.backends.scip import HOW_TO_GET, scip_installed

    return None if scip_installed() else f"with a fractional placement, {HOW_TO_GET}"


def _needs_fractional(problem: Problem) -> str | None:
    return None if problem.probabilistic else "it gives a fractional placement"


METHODS = {
    method.name: method
    for method in (
        Method("auto", _from_start(in_rounds(AUTO)), bounds_itself=True),
        Method("exact", exact, _needs_scip, bounds_itself=True),
        Method("decomposition", _from_start(DECOMPOSITION), bounds_itself=True),
        *submodular.METHODS,
        Method("ipopt", fractional.ipopt, _needs_fractional),
        *rate.METHODS,
        *elastic.METHODS,
    )
}


def serving(problem: Problem) -> list[str]:
    return [name for name, method in METHODS.items() if method.refusal(problem) is None]


def method_for(problem: Problem, name: str | Callable[..., Any]) -> Method:
    if callable(name):
        return own_method(problem, name)
    require_choice("method", name, METHODS)
    if (refusal := METHODS[name].refusal(problem)) is not None:
        raise UnsupportedError(
            f"{name} does not serve this problem: {refusal}. These do: {', '.join(serving(problem))}"
        )
    return METHODS[name]
