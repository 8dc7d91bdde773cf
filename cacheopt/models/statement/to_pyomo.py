"""A stated objective or limit on a Pyomo core."""

from collections.abc import Iterable
from typing import Any

from cacheopt.models.core.copies import Core
from cacheopt.models.statement import curve_models
from cacheopt.models.statement.curves import Curves
from cacheopt.models.statement.expressions import expressions
from cacheopt.models.statement.limits import Limits
from cacheopt.models.statement.score import Ranges, Score


def express(score: Score, core: Core, ranges: Ranges, sign: float) -> Any:
    """`core` is the whole problem's, and `sign` × the score is a cost."""
    [total] = expressions(core, score.linear)
    for atom in score.atoms:
        if isinstance(atom, Curves):
            total = total + curve_models.express(atom, core, ranges, sign)
        else:
            total = total + atom.express(core, ranges)
    return total


def impose(limits: Limits, name: str, core: Core, case: int | None) -> Any:
    """The list of Pyomo constraints, which is put on the case's block."""
    bodies: Iterable[tuple[int, Any]] = enumerate(expressions(core, limits.body))
    if core.background is not None:  # the other items keep their own rows already
        bodies = ((row, body) for row, body in bodies if not isinstance(body, float))
    rows = (limits.limit(row, body) for row, body in bodies)
    inner = core if case is None else core.cases[case]
    return inner.impose(name, (limit for limit in rows if limit.lower is not None or limit.upper is not None))
