"""`auto` on the rate problem, against the results of the paper's authors.

python benchmarks/rate.py TABLE.csv FOLDER [--only TEXT] [--checker SCRIPT]

The table's columns are instance (a folder in FOLDER), best_known, and the utilities authors_lbsb,
authors_greedy1 and authors_greedy2.
"""

import csv
from pathlib import Path

from command import new_parser, percent, print_table, solve

PUBLISHED = ("authors_lbsb", "authors_greedy1", "authors_greedy2")
ROUNDED = 5e-5  # the table has four decimals


def measure(folder: Path, known: dict[str, str], checker: Path | None) -> dict[str, object]:
    run = solve(folder / known["instance"], ["--problem", "rate"], checker=checker)
    found, best = run.json, float(known["best_known"])
    if found["bound"] < best - ROUNDED:
        raise SystemExit(f"{known['instance']}: the bound {found['bound']} cuts off the known value {best}")
    return {
        "instance": known["instance"],
        "authors' best": f"{max(float(known[name]) for name in PUBLISHED if known[name]):.4f}",
        "best known": f"{best:.4f}",
        "`auto`": f"{found['objective']:.4f}",
        "bound": f"{found['bound']:.4f}",
        "gap": percent(found["gap"]),
        "seconds": f"{run.seconds:.1f}",
    }


def main() -> None:
    parser = new_parser(__doc__, checker=True)
    parser.add_argument("table", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", help="instances whose name has this text")
    options = parser.parse_args()
    with options.table.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if options.only in row["instance"]]
    print_table(measure(options.folder, row, options.checker) for row in rows)


if __name__ == "__main__":
    main()
