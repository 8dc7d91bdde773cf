"""Every method by name, and what `auto` and `exact` do with each kind of problem."""

from cacheopt.errors import UnsupportedError, require_choice
from cacheopt.models.elastic import links_and_rent
from cacheopt.models.memory import TooLarge, require_memory_for_model
from cacheopt.models.problem import Problem
from cacheopt.optimality import FINEST_GAP
from cacheopt.result import improvement_ratio
from cacheopt.solving import elastic, fractional, free_routing, rate, submodular
from cacheopt.solving.decomposition import bound_by_decomposition, decompose, is_large
from cacheopt.solving.integer import search_integers
from cacheopt.solving.run import Method, Run


def auto(run: Run) -> None:
    if is_large(run.problem):
        decompose(run, _on_full_model, close_gap=True)
    else:
        _on_full_model(run)


def decomposition(run: Run) -> None:
    decompose(run, _on_full_model, close_gap=False)


def _on_full_model(run: Run) -> None:
    if not run.problem.integer:
        fractional.search_locally(run)
    elif _needs_pricing(run.problem):
        free_routing.search_priced(run, run.clock.share(0.95))
        run.search.reason = "the flow model is too large to search in full; `exact` tries"
    else:
        search_integers(run)


def exact(run: Run) -> None:
    require_memory_for_model(run.problem, run.problem.form)
    if run.problem.integer:
        search_integers(run)
    else:
        fractional.search_globally(run)
    search = run.search
    if search.proven and search.objective is not None and search.bound is not None:
        reached = improvement_ratio(search.objective, search.bound, search.baseline, search.sign < 0)
        exactly = abs(search.bound - search.objective) <= FINEST_GAP * abs(search.objective)
        if reached is None or reached >= 1 - search.target_gap:
            search.guarantee = 1.0 if exactly and (reached or 1) >= 1 - FINEST_GAP else 1 - search.target_gap


def add_bound(run: Run) -> None:
    """Bound the optimum for a method that proves nothing itself."""
    if _needs_pricing(run.problem):
        free_routing.bound_by_prices(run, run.clock)
    elif not (is_large(run.problem) and bound_by_decomposition(run)):
        try:
            run.relaxation(run.clock)
        except TooLarge as refusal:
            run.search.note(f"the bound is a weak one: {refusal}")


def _needs_pricing(problem: Problem) -> bool:
    large = problem.routing == "free" and not free_routing.flow_model_is_small(problem)
    return large and links_and_rent(problem) is not None


def _needs_scip(problem: Problem) -> str | None:
    if problem.integer or fractional.whole_copies_suffice(problem):
        return None
    from cacheopt.solvers.scip import HOW_TO_GET, scip_installed

    return None if scip_installed() else f"with a fractional placement, {HOW_TO_GET}"


def _needs_fractional(problem: Problem) -> str | None:
    return "it gives a fractional placement" if problem.integer else None


METHODS = {
    method.name: method
    for method in (
        Method("auto", auto, bounds_itself=True),
        Method("exact", exact, _needs_scip, bounds_itself=True),
        Method("decomposition", decomposition, bounds_itself=True),
        *submodular.METHODS,
        Method("ipopt", fractional.ipopt, _needs_fractional),
        *rate.METHODS,
        *elastic.METHODS,
    )
}


def serving(problem: Problem) -> list[str]:
    return [name for name, method in METHODS.items() if method.refusal(problem) is None]


def method_for(problem: Problem, name: str) -> Method:
    require_choice("method", name, METHODS)
    if (refusal := METHODS[name].refusal(problem)) is not None:
        raise UnsupportedError(
            f"{name} does not serve this problem: {refusal}. These do: {', '.join(serving(problem))}"
        )
    return METHODS[name]
