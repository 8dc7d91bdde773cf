"""`auto`, lazy greedy and HiGHS on the plain model, as the number of requests grows tenfold.

python benchmarks/scale.py [--cases gain-100k,gain-1m] [--methods auto,greedy,exact] [--seed N]

A Watts–Strogatz graph of 1,000 nodes and degree 4, 300 requesting nodes, Zipf 0.9, link costs 1 to 100.
Times are of the whole command, from reading the instance to writing the result, with compiled code at hand.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from command import cacheopt, new_parser, percent, print_table, solve

NETWORK = ("gain/watts-strogatz", "--nodes", 1000, "--requesters", 300, "--zipf", 0.9)
# name: (problem, requests, items, cache)
CASES = {
    "gain-1k": ("gain", 1_000, 300, 1),
    "gain-10k": ("gain", 10_000, 3_000, 5),
    "gain-100k": ("gain", 100_000, 20_000, 30),
    "gain-1m": ("gain", 1_000_000, 100_000, 200),
    "fair-100k": ("fair", 100_000, 20_000, 30),
    "kelly-100k": ("kelly", 100_000, 20_000, 30),
    "elastic-100k": ("elastic", 100_000, 20_000, 30),
}
ONE_THREAD = "auto --threads 1"
EXTRA = {"kelly": ("--headroom", 1.05), "elastic": ("--cache-price", 100, "--rate", 0.01)}


def measure(case: str, methods: list[str], seed: int) -> Iterator[dict[str, object]]:
    problem, requests, items, cache = CASES[case]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, case)
        sizes = ("--requests", requests, "--items", items, "--cache", cache, *EXTRA.get(problem, ()))
        cacheopt("generate", *NETWORK, *sizes, "--seed", seed, "--out", folder)
        for method in [*methods, *([ONE_THREAD] if case == "gain-1m" and "auto" in methods else [])]:
            if method != "auto" and problem == "elastic":  # it has no lazy greedy, and its plain model is nonlinear
                continue
            row: dict[str, object] = {"case": f"{problem}, {requests:,}", "method": method}
            try:
                run = solve(folder, ["--problem", problem], "--method", *method.split())
            except SystemExit as stop:
                if "GB of memory" not in str(stop):
                    raise
                yield row | {"objective": "refused: memory", "gap": "", "seconds": "", "MB": ""}
                continue
            found = run.json
            yield row | {
                "objective": "none" if found["objective"] is None else f"{found['objective']:,.9g}",
                "gap": percent(found["gap"]),
                "seconds": f"{run.seconds:.1f}",
                "MB": f"{run.megabytes:,.0f}",
            }


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--cases", default=",".join(CASES))
    parser.add_argument("--methods", default="auto,greedy,exact")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    list(measure("gain-10k", ["decomposition", "greedy"], options.seed))  # compiles
    cases, methods = options.cases.split(","), options.methods.split(",")
    print_table(row for case in cases for row in measure(case, methods, options.seed))


if __name__ == "__main__":
    main()
