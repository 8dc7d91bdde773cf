"""A problem as the papers know it, for the questions whose answers refetches do not change."""

from cacheopt.instance.freshness import states_freshness, without_expiry
from cacheopt.models.problem import Problem


def ageless(problem: Problem) -> Problem:
    return problem.on(without_expiry(problem.instance)) if states_freshness(problem.instance) else problem
