"""Microseconds for each call of a Scorer on GÉANT, at greedy's placement: `python benchmarks/scoring.py`."""

import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cacheopt as co

CALLS = 50
REPEATS = 5
MEMBERS = ("objective", "gains", "fits", "feasible", "multilinear", "gradient")


def microseconds(call: Callable[[], object]) -> str:
    try:
        return f"{1e6 * min(timeit.repeat(call, number=CALLS, repeat=REPEATS)) / CALLS:,.0f}"
    except co.UnsupportedError:
        return "sampled"


def main() -> None:
    net = co.read(Path(__file__).parents[1] / "data/geant")
    problems = {
        "gain": co.CachingGain(net),
        "gain, nearest": co.CachingGain(net, routing="nearest"),
        "fair by item": co.Fair(net, per="item"),
        "kelly": co.Kelly(co.scenario("kelly/geant")),
    }
    print("| problem | copies |", " | ".join(MEMBERS), "|")
    for name, problem in problems.items():
        scorer = co.Scorer(problem)
        x = scorer.array(co.solve(problem, "greedy"))
        times = (microseconds(partial(getattr(scorer, member), x)) for member in MEMBERS)
        print(f"| {name} | {len(scorer):,} |", " | ".join(times), "|")


if __name__ == "__main__":
    main()
