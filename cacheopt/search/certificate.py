"""Add a certificate to a result, and check one."""

import json
import tempfile
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from cacheopt.certificates import verify as verifier
from cacheopt.certificates.statement import refusal, text_of
from cacheopt.clock import Clock
from cacheopt.errors import InputError
from cacheopt.instance import Instance
from cacheopt.models.problem import Problem
from cacheopt.models.structure import needs_copies_for_a_value
from cacheopt.program.build import NoProgram, Purpose, translate
from cacheopt.result import Result
from cacheopt.search.incumbent import Search
from cacheopt.search.steps import perspective
from cacheopt.search.steps.rate import needs_rate

SEARCHING = 0.6  # of the limits; the rest is the certificate's
VERIFYING = 0.25  # of what is left after the search
NEARLY = 0.9  # of the gap that is allowed: so near has the bound to come to an optimal solution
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

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self.clock, self.problem = clock, problem.centred()
        self.text = text_of(self.problem)
        if needs_copies_for_a_value(problem):
            raise refusal(f"{problem.objective!r}, which some placements leave without a value")
        if problem.admits and (cause := needs_rate(problem)) is not None:
            raise refusal(f"this problem of admitted rates, since the bound of rate control does not serve it: {cause}")
        unhurried = Clock(parent=clock)
        try:
            if problem.admits:
                self.translation = perspective.at_unit_rates(self.problem, unhurried)
                self.text = self.text._replace(
                    limits=[stated.limits for stated in self.translation.problem.stated_limits]
                )
            else:
                self.translation = translate(self.problem, unhurried, Purpose(verified=True))
        except NoProgram as lacking:
            raise refusal(lacking) from None

    def certified(self, result: Result, search: Search) -> Result:
        """The result with its certificate, and with the bound that the verifier derives from that."""
        if result.objective is None and not search.infeasible:
            return replace(
                result, notes=(*result.notes, "there is no certificate, since there is no feasible solution")
            )
        clock = Clock(max(self.clock.remaining, LEAST_SECONDS), work=self.clock.remaining_work, parent=search.clock)
        with np.errstate(all="ignore"):
            tree = self._tree(search, clock.leaving(VERIFYING))
        certificate = {"format": 1, "problem": json.loads(json.dumps(self.text.problem)), "tree": tree}
        result = replace(result, certificate=certificate, certified_problem=verifier.digest(certificate["problem"]))
        verdict = verify(self.problem.instance, result)
        if not verdict.verified:
            notes = (*result.notes, f"there is no certificate: {verdict.reason}")
            return replace(result, certificate=None, certified_problem=None, notes=notes, seconds=self.clock.elapsed)
        return replace(result, verified_bound=verdict.bound, seconds=self.clock.elapsed)

    def _tree(self, search: Search, clock: Clock) -> dict[str, Any]:
        from cacheopt.certificates.tree import proof_tree
        from cacheopt.relaxations.lagrangian.branching import Goal
        from cacheopt.relaxations.lagrangian.request_dual import RequestDual

        translation = self.translation
        if search.objective is None:
            goal = Goal(np.inf, 0.0)
        else:
            # As near to the solver's bound as the gap asks, and within the gap of an optimal solution.
            cost, allowed = search.sign * search.objective, max(search.tolerance or 0.0, 0.0)
            solved = cost if search.bound is None else search.sign * search.bound
            goal = Goal(cost - NEARLY * allowed if search.proven else solved - (1 - NEARLY) * allowed, allowed / 200)
        dual: RequestDual
        if self.problem.admits:
            dual = perspective.dual_of(self.problem, translation)
        else:
            start = None if search.solution is None else translation.point(search.solution)
            dual = RequestDual(translation.program, start, search.threads)
        return proof_tree(translation, self.text, dual, goal, clock)
