"""A plan: steps that are tried in order, each under its condition and with its share of the time."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from cacheopt.clock import OutOfTime
from cacheopt.solving.run import Run


@dataclass(frozen=True)
class Step:
    name: str  # as `result.steps` lists it
    do: Callable[[Run], object]
    when: Callable[[Run], object] = lambda _: True
    share: float = 1.0  # of the time that is left
    always: bool = False  # even if the search is proven or out of time
    optional: bool = False  # if its share runs out, the plan goes on

    def __call__(self, run: Run) -> bool:
        """Whether it applied."""
        if (run.search.over and not self.always) or not self.when(run):
            return False
        if self.name:
            run.search.steps.append(self.name)
        with suppress(*[OutOfTime] * self.optional):
            self.do(run.sharing(self.share))
        return True


def plan(*steps: Step, when: Callable[[Run], object] = lambda _: True) -> Step:
    """Every one of these steps that applies."""
    return Step("", lambda run: [step(run) for step in steps], when, always=True)


def first_of(*steps: Step) -> Step:
    """The first of these steps that applies."""
    return Step("", lambda run: any(step(run) for step in steps), always=True)
