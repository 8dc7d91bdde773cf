"""The decompositions as steps: what each prices, and where they fall back. Numba is imported only once they run."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from cacheopt.instance import Solution
from cacheopt.memory import TooLarge
from cacheopt.models.memory import model_terms
from cacheopt.relaxations.lagrangian.separable import Separable, separate, unpriced_limits
from cacheopt.search.incumbent import CLOSED_FORM
from cacheopt.solving.run import Run

if TYPE_CHECKING:
    from cacheopt.relaxations.lagrangian.priced import Priced

STALLED = "prices, local search and HiGHS on the undecided copies leave this gap"
# Hops, for each second that is left, up to which the full model can close a gap, and can find anything at all.
CLOSING, FINDING = 2_500, 8_000


def _on_trees(run: Run) -> Separable | None:
    """The objective, if the caches' own limits are all that tie the items together."""
    if run.shared.separable is None:
        run.shared.separable = "side limits" if unpriced_limits(run.problem) else separate(run.problem)
    return None if isinstance(run.shared.separable, str) else run.shared.separable


def _priced(run: Run) -> "Priced | str":
    if run.shared.priced is None:
        from cacheopt.relaxations.lagrangian.priced import priced

        try:
            run.shared.priced = priced(run.problem)
        except TooLarge as refusal:
            run.shared.priced = f"a problem this large ({refusal})"
    return run.shared.priced


def splits_by_item(run: Run) -> bool:
    return _on_trees(run) is not None


def prices_objective(run: Run) -> bool:
    return splits_by_item(run) or not isinstance(_priced(run), str)


def _unpriced(run: Run) -> str:
    if splits_by_item(run):
        return ""
    return found if isinstance(found := _priced(run), str) else ", ".join(found.unpriced)


def prices_everything(run: Run) -> bool:
    return not _unpriced(run)


def search_by_items(run: Run, placing: bool = True) -> None:
    from cacheopt.solving.algorithms.lagrangian import search_by_prices

    search, problem, costs = run.search, run.problem, _on_trees(run)
    assert costs is not None
    run.shared.bounded = True
    if not search.over:
        search_by_prices(run, costs, placing)
    if placing and search.best is None:
        run.offer(Solution(problem.packing.pinned))
    if placing and search.best is None and (faults := problem.objective.faults(problem.fullest)):
        search.infeasibility, search.reason = CLOSED_FORM, f"even with every copy held, this cannot hold: {faults[0]}"
    elif placing and not search.over:
        search.reason = STALLED


def search_by_requests(run: Run, placing: bool = True) -> None:
    from cacheopt.solving.algorithms import pricing

    if not isinstance(priced := _priced(run), str):
        run.shared.bounded = True
        pricing.search_by_requests(run, priced, placing)
        if placing and not run.search.over:
            run.search.reason = STALLED


def bound(run: Run) -> None:
    """Bound the optimum for another method."""
    (search_by_items if splits_by_item(run) else search_by_requests)(run, placing=False)
    if ignored := _unpriced(run):
        run.search.note(f"the bound leaves out {ignored}, which the decomposition cannot price")


def full_model_terms(run: Run) -> float:
    return sum(model_terms(scope, run.problem.form) for scope in run.problem.scopes)


def has_a_chance(run: Run, terms_a_second: float) -> bool:
    return full_model_terms(run) <= terms_a_second * run.clock.remaining


def leaves_work(run: Run) -> bool:
    return not prices_objective(run) or (
        not run.search.over and (run.search.best is None or not prices_everything(run))
    )


def fall_back(run: Run, full_model: Callable[[Run], object]) -> None:
    search, unpriced = run.search, _unpriced(run)
    cause = f"cannot price {unpriced}" if unpriced else "found no feasible placement" if search.best is None else ""
    if run.clock.remaining > 1 and run.problem.routing != "free" and not has_a_chance(run, FINDING):
        run.shared.bounded = True
        search.reason = (
            f"the decomposition {cause}, and the full model has no chance within the time limit; `exact` tries"
        )
        return
    if cause:
        search.note(f"the decomposition {cause}, so it fell back on the full model")
    search.reason = None
    try:
        full_model(run)
    except TooLarge as refusal:
        if search.best is None:
            raise
        search.reason, run.shared.bounded = str(refusal), True
