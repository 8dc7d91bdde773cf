"""Why a problem is infeasible, in the user's words: the limit asked for, how far it would have to give, the rest."""

from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from cacheopt.backends.conflict import Conflicts
from cacheopt.clock import Clock
from cacheopt.evaluation import Kind, Limit
from cacheopt.models.core.copies import Core
from cacheopt.models.problem import Problem
from cacheopt.units import spelt

NAMED = 3  # of one kind; more are counted
THINNING_WORK = 10.0  # for thinning out the limits of the parts that conflict


def explain_infeasibility(problem: Problem, core: Core, clock: Clock) -> str:
    """`core` is the model that a solver has found infeasible."""
    if problem.has_options:  # options that the limits rule out are missing from it, and could matter once those give
        core = problem.build("integer", clock, editable=True)
    limits = [limit for limit, _ in core.limits]
    conflicts = Conflicts(core.m, [row for _, row in core.limits], clock)
    by_kind: dict[Kind, list[int]] = {}
    for number, limit in enumerate(limits):
        by_kind.setdefault(limit.kind, []).append(number)
    parts = conflicts.among(list(by_kind.values()), clock.share(0.4))
    if not parts:
        limiting: list[object] = [*problem.constraints, *(term for _, term in problem.own_terms)] or [problem.objective]
        return f"no placement satisfies all of {', '.join(map(repr, limiting))}"
    # What the user has asked for comes first, and of that, what can be said to give.
    parts.sort(key=lambda part: (limits[part[0]].kind.given, limits[part[0]].kind.reach is None, part[0]))
    numbers = [number for part in parts for number in part]
    reach = _reach(conflicts, limits, parts, clock.share(0.5))
    thinning = clock.allowing(THINNING_WORK)
    few = {number for (number,) in conflicts.among([[number] for number in numbers], thinning) or []} or set(numbers)
    texts = [_spelt([limits[number] for number in part if number in few]) for part in parts]
    said = list(dict.fromkeys(text for some in texts for text in some))
    opening = "this cannot hold" if len(few) == 1 or len(said) == 1 else "these cannot all hold"
    if reach is not None:
        number, words = reach
        if texts[number]:
            said[said.index(texts[number][-1])] += f" ({words})"
    return f"{opening}: {'; '.join(said)}"


def explain_by_weights(weighed: Mapping[Kind, list[tuple[float, Limit]]]) -> str:
    """From the limits that have a price in a proof of infeasibility, with their weight in it."""
    kinds = sorted(weighed, key=lambda kind: kind.given)
    said = [
        text for kind in kinds for text in _spelt([limit for _, limit in sorted(weighed[kind], key=lambda w: -w[0])])
    ]
    return f"{'this cannot' if len(said) == 1 else 'these cannot all'} hold: {'; '.join(said)}"


def _spelt(limits: list[Limit]) -> list[str]:
    texts = list(dict.fromkeys(limit.text for limit in limits))
    if len(texts) <= NAMED:
        return texts
    kind = limits[0].kind
    return [kind.several.format(f"{len(texts):,}") + ("" if kind.given else f", such as: {texts[0]}")]


def _reach(conflicts: Conflicts, limits: list[Limit], parts: list[list[int]], clock: Clock) -> tuple[int, str] | None:
    """(the first part that can give, how far it has to). Where other parts conflict too, those are left out."""
    for number, part in enumerate(parts):
        if (kind := limits[part[0]].kind).reach is None:
            continue
        giving = {member: limits[member].unit for member in part}
        for kept in (range(len(limits)), [member for some in parts for member in some]):
            if (give := conflicts.least_give(giving, kept, clock.share(0.6))) is not None:
                return number, kind.reach.format(_rounded(kind, give))
    return None


def _rounded(kind: Kind, give: float) -> str:
    """Toward the setting, so that the claim stays true, but with enough digits to differ from it."""
    level = kind.setting + (give if kind.rising else -give)
    for digits in range(3, 13):
        context = Context(digits, ROUND_FLOOR if kind.rising else ROUND_CEILING)
        shown = float(context.create_decimal(f"{level:.{digits + 3}g}"))
        if abs(shown - kind.setting) >= give / 2:
            break
    return spelt(max(shown, 0.0), kind.unit)
