"""`exact` against optima that are known from elsewhere, and the time of `--help`.

python benchmarks/optima.py TABLE.csv [--problems gain,fair,kelly,elastic] [--checker SCRIPT]

The table's columns are instance (a folder beside it), problem, options (flags) and best_known.
"""

import csv
import shlex
from pathlib import Path

from command import cacheopt, new_parser, percent, print_table, solve


def measure(folder: Path, known: dict[str, str], checker: Path | None) -> dict[str, object]:
    problem = ["--problem", known["problem"], *shlex.split(known["options"])]
    run = solve(folder / known["instance"], problem, "--method", "exact", checker=checker)
    found, best = run.json, float(known["best_known"])
    sign = 1 if found["maximize"] else -1
    if sign * (best - found["bound"]) > 1e-7 * abs(best):
        raise SystemExit(f"{known['instance']}: the bound {found['bound']} cuts off the known value {best}")
    return {
        "instance": f"{known['instance']} {known['options']}".strip(),
        "objective": f"{found['objective']:,.9g}",
        "short of best known": f"{sign * (best - found['objective']) / abs(best):.0e}",
        "gap": percent(found["gap"]),
        "seconds": f"{run.seconds:.1f}",
    }


def main() -> None:
    parser = new_parser(__doc__, checker=True)
    parser.add_argument("table", type=Path)
    parser.add_argument("--problems", default="gain,fair,kelly,elastic")
    options = parser.parse_args()
    print(f"--help: {min(cacheopt('--help').seconds for _ in range(3)):.2f} s")
    with options.table.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["problem"] in options.problems.split(",")]
    print_table(measure(options.table.parent, row, options.checker) for row in rows)


if __name__ == "__main__":
    main()
