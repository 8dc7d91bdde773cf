"""The decomposition as steps: what it prices, and where it falls back. Numba is imported only once it runs."""

from collections.abc import Callable

from cacheopt.instance import Solution
from cacheopt.memory import TooLarge
from cacheopt.relaxations.lagrangian.separable import Separable, separate, unpriced_limits
from cacheopt.search.incumbent import CLOSED_FORM
from cacheopt.solving.run import Run

STALLED = "prices, local search and HiGHS on the undecided copies leave this gap"


def _costs(run: Run) -> Separable | str:
    if run.shared.separable is None:
        run.shared.separable = separate(run.problem)
    return run.shared.separable


def prices_objective(run: Run) -> bool:
    return not isinstance(_costs(run), str)


def prices_everything(run: Run) -> bool:
    return prices_objective(run) and not unpriced_limits(run.problem)


def search(run: Run) -> None:
    search, problem = run.search, run.problem
    _search(run, placing=True)
    if search.best is None:
        run.offer(Solution(problem.packing.pinned))
    if search.best is None and (faults := problem.objective.faults(problem.fullest)):
        search.infeasibility, search.reason = CLOSED_FORM, f"even with every copy held, this cannot hold: {faults[0]}"
    elif not search.over:
        search.reason = STALLED


def bound(run: Run) -> None:
    """Bound the optimum for another method."""
    _search(run, placing=False)
    if ignored := unpriced_limits(run.problem):
        run.search.note(f"the bound leaves out {', '.join(ignored)}, which the decomposition cannot price")
        run.search.prices.clear()


def _search(run: Run, placing: bool) -> None:
    run.shared.bounded, costs = True, _costs(run)
    if not (run.search.over or isinstance(costs, str)):
        from cacheopt.solving.algorithms.lagrangian import search_by_prices

        search_by_prices(run, costs, placing)


def leaves_work(run: Run) -> bool:
    return not prices_objective(run) or (
        not run.search.over and (run.search.best is None or not prices_everything(run))
    )


def fall_back(run: Run, full_model: Callable[[Run], object]) -> None:
    search, costs = run.search, _costs(run)
    if unpriced := costs if isinstance(costs, str) else ", ".join(unpriced_limits(run.problem)):
        search.note(f"the decomposition cannot price {unpriced}, so it fell back on the full model")
        search.prices.clear()
    elif search.best is None:
        search.note("the decomposition found no feasible placement, so it fell back on the full model")
    search.reason = None
    try:
        full_model(run)
    except TooLarge as refusal:
        if search.best is None:
            raise
        search.reason, run.shared.bounded = str(refusal), True
