"""`auto` on public problems, beside a hand-written model in HiGHS.

python benchmarks/public.py FOLDER [--only TEXT] [--time-limit 60] [--without-highs]

FOLDER holds the published files: *.in of Hash Code 2017, and OR-Library's *.txt.
"""

import tempfile
from pathlib import Path

from command import by_hand, new_parser, percent, print_table, solve
from public_files import PUBLISHED_AT, convert

import cacheopt as co

AT_ONCE = 5.0  # seconds, for the plan that an impatient user gets


def measure(file: Path, time_limit: float, with_highs: bool) -> dict[str, str]:
    converted = convert(file)

    def score(value: float | None) -> str:
        return "none" if value is None else f"{converted.points * value:,.3f}".removesuffix(".000")

    with tempfile.TemporaryDirectory() as scratch:
        folder, problem = Path(scratch, "instance"), Path(scratch, "problem.toml")
        co.write(converted.instance, folder)
        problem.write_text(converted.problem_file)
        early, run = (solve(folder, ["--problem", str(problem)], "--time-limit", t) for t in (AT_ONCE, time_limit))
        row = {"file": file.stem, f"in {AT_ONCE:g} s": score(early.json["objective"])}
        row |= {"objective": score(run.json["objective"]), "bound": score(run.json["bound"])}
        row |= {"gap": percent(run.json["gap"]), "seconds": f"{run.seconds:.1f}", "MB": f"{run.megabytes:,.0f}"}
        return row | ({"HiGHS by hand": by_hand(folder, problem, time_limit, 1e-4, score)} if with_highs else {})


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--only", default="", help="files whose name has this text")
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--without-highs", action="store_true")
    options = parser.parse_args()
    files = sorted(options.folder.iterdir()) if options.folder else []
    if not (files := [file for file in files if file.suffix in (".in", ".txt") and options.only in file.name]):
        print("No public files: give their folder, as in `make bench PUBLIC=FOLDER`. They are published here:")
        print(PUBLISHED_AT)
    print_table(measure(file, options.time_limit, not options.without_highs) for file in files)


if __name__ == "__main__":
    main()
