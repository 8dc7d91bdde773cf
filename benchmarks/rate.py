"""`auto` on the rate problem, beside the paper's second greedy method or its authors' own results.

python benchmarks/rate.py [TABLE.csv FOLDER] [--only TEXT] [--checker SCRIPT]

A table replaces the generated instances by the authors'. Its columns are instance (a folder in FOLDER),
best_known, and the utilities authors_lbsb, authors_greedy1 and authors_greedy2.
"""

import csv
from pathlib import Path

from command import new_parser, percent, print_table, solve

PUBLISHED = ("authors_lbsb", "authors_greedy1", "authors_greedy2")
ROUNDED = 5e-5  # the table has four decimals
GENERATED = [("abilene", 0.5), ("lollipop", 0.6), ("geant", 0.7), ("geant", 0.85), ("grid", 0.85), ("hypercube", 0.85)]
PROBLEM = ["--problem", "rate"]


def by_auto(instance: Path | str, checker: Path | None) -> dict[str, str]:
    found = (run := solve(instance, PROBLEM, checker=checker)).json
    row = {"`auto`": f"{found['objective']:.4f}", "bound": f"{found['bound']:.4f}"}
    return row | {"gap": percent(found["gap"]), "seconds": f"{run.seconds:.1f}"}


def generated(name: str, checker: Path | None) -> dict[str, str]:
    greedy = solve(name, PROBLEM, "--method", "greedy2").json["objective"]
    return {"instance": name, "`greedy2`": f"{greedy:.4f}"} | by_auto(name, checker)


def published(folder: Path, known: dict[str, str], checker: Path | None) -> dict[str, str]:
    row, best = by_auto(folder / known["instance"], checker), float(known["best_known"])
    if float(row["bound"]) < best - 2 * ROUNDED:
        raise SystemExit(f"{known['instance']}: the bound {row['bound']} cuts off the known value {best}")
    theirs = max(float(known[name]) for name in PUBLISHED if known[name])
    return {"instance": known["instance"], "authors' best": f"{theirs:.4f}", "best known": f"{best:.4f}"} | row


def main() -> None:
    parser = new_parser(__doc__, checker=True)
    parser.add_argument("table", type=Path, nargs="?")
    parser.add_argument("folder", type=Path, nargs="?", default=Path())
    parser.add_argument("--only", default="", help="instances whose name has this text")
    options = parser.parse_args()
    if options.table is None:
        names = (f"rate/{graph} --kappa {kappa}" for graph, kappa in GENERATED)
        print_table(generated(name, options.checker) for name in names if options.only in name)
        return
    with options.table.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if options.only in row["instance"]]
    print_table(published(options.folder, row, options.checker) for row in rows)


if __name__ == "__main__":
    main()
