"""`auto` on the fractional elastic problem beside the paper's methods, with default settings.

python benchmarks/elastic.py [INSTANCE ...] [--checker SCRIPT]

An instance is a folder or a scenario name. The default is four of the paper's set-ups.
"""

from collections.abc import Iterator
from pathlib import Path

from command import new_parser, percent, print_table, solve

GRAPHS = ("geant", "grid-100", "small-world", "dtelekom")
RUNS = (("fixed", "gcfw"), ("fixed", "auto"), ("free", "gradient-projection"), ("free", "auto"))


def measure(instance: str, checker: Path | None) -> Iterator[dict[str, object]]:
    for routing, method in RUNS:
        run = solve(instance, ["--problem", "elastic", "--routing", routing], "--method", method, checker=checker)
        yield {
            "instance": "/".join(Path(instance).parts[-2:]),
            "routing": routing,
            "method": method,
            "cost": f"{run.json['objective']:,.2f}",
            "bound": f"{run.json['bound']:,.2f}",
            "gap": percent(run.json["gap"]),
            "seconds": f"{run.seconds:.1f}",
        }


def main() -> None:
    parser = new_parser(__doc__, checker=True)
    parser.add_argument("instances", nargs="*", default=[f"elastic/{name}" for name in GRAPHS])
    options = parser.parse_args()
    print_table(row for instance in options.instances for row in measure(instance, options.checker))


if __name__ == "__main__":
    main()
