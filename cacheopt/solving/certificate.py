"""Add a certificate to a result, and check one."""

import json
import tempfile
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from cacheopt.certificates import verify as verifier
from cacheopt.certificates.statement import refusal, statement
from cacheopt.clock import Clock
from cacheopt.errors import InputError
from cacheopt.instance import Instance
from cacheopt.models.papers.rate import RateUtility
from cacheopt.models.problem import Problem
from cacheopt.result import Result
from cacheopt.search.incumbent import Search
from cacheopt.solving.algorithms.rate import needs_rate

SEARCHING = 0.6  # of the time limit; the rest is the certificate's
LEAST_SECONDS = 1.0


@dataclass(frozen=True)
class Verdict:
    """What the verifier has found by itself. `reason` says why the result does not hold, unless it is `verified`."""

    verified: bool
    objective: float | None
    bound: float | None
    gap: float | None
    infeasible: bool | None  # it is proven that there is no solution
    problem: str | None  # in words
    reason: str | None

    def __bool__(self) -> bool:
        return self.verified


def verify(instance: Instance | str | PathLike[str], result: Result | str | PathLike[str]) -> Verdict:
    """Check a result that has a certificate, in exact arithmetic and without a solver."""
    from cacheopt.io import read, write
    from cacheopt.io.layout import CERTIFICATE

    net = instance if isinstance(instance, Instance) else read(Path(instance))
    if not isinstance(result, Result) and not Path(result).is_dir():
        raise InputError(f"{result}: no such folder")
    if result.certificate is None if isinstance(result, Result) else not Path(result, CERTIFICATE).exists():
        raise InputError("this result has no certificate; solve with --certificate, or certificate=True")
    with tempfile.TemporaryDirectory() as scratch:
        write(net, tables := Path(scratch, "instance"))
        if isinstance(result, Result):
            write(result, result := Path(scratch, "result"))
        return Verdict(**verifier.verify(tables, Path(result)))


class Certifier:
    """Made before the search, so that a problem without a certificate is refused at once."""

    def __init__(self, problem: Problem, time_limit: float) -> None:
        from cacheopt.relaxations.lagrangian.priced import priced, priced_for_rates

        self.clock, self.stated, self.problem = Clock(time_limit), statement(problem), problem.centred()
        if problem.admits and (cause := needs_rate(problem)) is not None:
            raise refusal(f"this problem of admitted rates, since the bound of rate control does not serve it: {cause}")
        found = priced_for_rates(self.problem) if problem.admits else priced(self.problem, presolve=False)
        if isinstance(found, str):
            raise refusal(found)
        self.priced = found

    def certified(self, result: Result, search: Search) -> Result:
        """The result with its certificate, and with the bound that the verifier derives from that."""
        if result.objective is None and not search.infeasible:
            return replace(
                result, notes=(*result.notes, "there is no certificate, since there is no feasible solution")
            )
        clock = Clock(max(self.clock.remaining * 0.75, LEAST_SECONDS), parent=search.clock)
        with np.errstate(all="ignore"):
            tree = self._tree(search, clock)
        certificate = {"format": 1, "problem": json.loads(json.dumps(self.stated)), "tree": tree}
        result = replace(result, certificate=certificate, certified_problem=verifier.digest(certificate["problem"]))
        verdict = verify(self.problem.instance, result)
        if not verdict.verified:
            notes = (*result.notes, f"there is no certificate: {verdict.reason}")
            return replace(result, certificate=None, certified_problem=None, notes=notes, seconds=self.clock.elapsed)
        return replace(result, verified_bound=verdict.bound, seconds=self.clock.elapsed)

    def _tree(self, search: Search, clock: Clock) -> dict[str, Any]:
        from cacheopt.certificates.tree import proof_tree
        from cacheopt.relaxations.lagrangian.rate_dual import rate_dual
        from cacheopt.relaxations.lagrangian.request_dual import RequestDual

        lp, objective, net = self.priced.program, self.problem.objective, self.problem.instance
        if search.objective is None:
            target, tolerance = np.inf, 0.0
        else:
            # As near to the solver's bound as the gap asks, and within the gap of an optimal solution.
            cost, allowed = search.sign * search.objective, max(search.tolerance or 0.0, 0.0)
            solved = cost if search.bound is None else search.sign * search.bound
            target, tolerance = (cost - 0.9 * allowed if search.proven else solved - allowed / 10), allowed / 200
        dual: RequestDual
        if isinstance(objective, RateUtility):
            dual, at_server = rate_dual(self.priced, objective.curve, net)
            target += at_server
        else:
            dual = RequestDual(lp, None if search.solution is None else self.priced.layout.held(search.solution))
        return proof_tree(self.priced, dual, target, tolerance, self.problem.integer, clock)
