"""`exact` on the papers' set-ups, and the time of `--help`.

python benchmarks/optima.py [TABLE.csv] [--problems gain,fair,kelly,elastic] [--checker SCRIPT]

A table replaces the generated instances by your own, with optima that are known from elsewhere. Its
columns are instance (a folder beside it), problem, options (flags) and best_known.
"""

import csv
import shlex
from pathlib import Path

from command import cacheopt, new_parser, percent, print_table, solve

WHOLE = "--placement integer"
GENERATED = [
    *((f"gain/{name}", "") for name in ("cycle", "grid", "balanced-tree", "hypercube")),
    *(("fair/grid", f"--alpha {alpha} --epsilon 0.1") for alpha in (0.8, 2)),
    *((f"kelly/{name}", "") for name in ("geant", "erdos-renyi", "hypercube")),
    *((f"elastic/{name}", WHOLE) for name in ("grid-25", "geant")),
    ("elastic/lhc", f"{WHOLE} --routing free"),
]


def measure(instance: Path | str, known: dict[str, str], checker: Path | None) -> dict[str, object]:
    problem = ["--problem", known["problem"], *shlex.split(known["options"])]
    run = solve(instance, problem, "--method", "exact", checker=checker)
    found, row = run.json, {"instance": f"{known['instance']} {known['options']}".strip()}
    row["objective"] = f"{found['objective']:,.9g}"
    if "best_known" in known:
        best, sign = float(known["best_known"]), 1 if found["maximize"] else -1
        if sign * (best - found["bound"]) > 1e-7 * abs(best):
            raise SystemExit(f"{known['instance']}: the bound {found['bound']} cuts off the known value {best}")
        row["short of best known"] = f"{sign * (best - found['objective']) / abs(best):.0e}"
    return row | {"gap": percent(found["gap"]), "seconds": f"{run.seconds:.1f}"}


def main() -> None:
    parser = new_parser(__doc__, checker=True)
    parser.add_argument("table", type=Path, nargs="?")
    parser.add_argument("--problems", default="gain,fair,kelly,elastic")
    options = parser.parse_args()
    print(f"--help: {min(cacheopt('--help').seconds for _ in range(3)):.2f} s")
    if options.table is None:
        cases = [
            (name, {"instance": name, "problem": name.split("/")[0], "options": flags}) for name, flags in GENERATED
        ]
    else:
        with options.table.open(newline="") as file:
            cases = [(options.table.parent / row["instance"], row) for row in csv.DictReader(file)]
    print_table(measure(*case, options.checker) for case in cases if case[1]["problem"] in options.problems.split(","))


if __name__ == "__main__":
    main()
