"""The decomposition as a method: what it prices, and where it falls back. Numba is imported only once it runs."""

from collections.abc import Callable
from contextlib import suppress

from cacheopt.errors import UnsupportedError
from cacheopt.instance import Solution
from cacheopt.models.memory import TooLarge
from cacheopt.models.problem import Problem
from cacheopt.models.search import CLOSED_FORM
from cacheopt.models.separable import Separable, separate, unpriced_limits
from cacheopt.solving import submodular
from cacheopt.solving.run import Run

LARGE_HOPS = 20_000  # above this the decomposition is faster than the full model
HOPELESS_HOPS = 150_000  # above this the full model adds nothing to it within minutes
BEFORE_FALLBACK = 0.4  # of the time, if the full model has to follow
STALLED = "prices, local search and HiGHS on the undecided copies leave this gap"


def is_large(problem: Problem) -> bool:
    return problem.routing == "fixed" and len(problem.instance.paths) > LARGE_HOPS


def decompose(run: Run, full_model: Callable[[Run], None], close_gap: bool) -> None:
    """`full_model` takes over what cannot be priced and, with `close_gap`, what is left on a moderate instance."""
    search, problem = run.search, run.problem
    costs, ignored = separate(problem), unpriced_limits(problem)
    if isinstance(costs, str):
        search.note(f"the decomposition cannot price {costs}, so it fell back on the full model")
        if is_large(problem) and not problem.integer and submodular.needs_submodular(problem) is None:
            with suppress(UnsupportedError):  # the model may outlast the clock, so something has to be in hand
                submodular.greedy(run.sharing(BEFORE_FALLBACK))
        _fall_back(run, full_model)
        return
    _search(run.sharing(BEFORE_FALLBACK) if ignored else run, costs, placing=True)
    if search.best is None:
        run.offer(Solution(problem.room.pinned))
    if search.best is None and (faults := problem.objective.faults(problem.fullest)):
        search.infeasibility, search.reason = CLOSED_FORM, f"even with every copy held, this cannot hold: {faults[0]}"
    if search.over:
        return
    search.reason = STALLED
    if ignored:
        search.note(f"the decomposition cannot price {', '.join(ignored)}, so it fell back on the full model")
        search.prices.clear()
    elif search.best is None:
        search.note("the decomposition found no feasible placement, so it fell back on the full model")
    elif not (close_gap and len(problem.instance.paths) <= HOPELESS_HOPS):
        return
    _fall_back(run, full_model)


def bound_by_decomposition(run: Run) -> bool:
    """Bound the optimum for another method; False if the objective cannot be priced."""
    costs = separate(run.problem)
    if isinstance(costs, str):
        return False
    _search(run, costs, placing=False)
    if ignored := unpriced_limits(run.problem):
        run.search.note(f"the bound leaves out {', '.join(ignored)}, which the decomposition cannot price")
        run.search.prices.clear()
    return True


def _search(run: Run, costs: Separable, placing: bool) -> None:
    run.shared.bounded = True
    if not run.search.over:
        from cacheopt.solving.priced import search_by_prices

        search_by_prices(run, costs, placing)


def _fall_back(run: Run, full_model: Callable[[Run], None]) -> None:
    run.search.reason = None
    try:
        full_model(run)
    except TooLarge as refusal:
        if run.search.best is None:
            raise
        run.search.reason, run.shared.bounded = str(refusal), True
