"""How tight a certificate is, how large, and how long the verifier takes on its own.

python benchmarks/certificates.py [TABLE.csv] [--requests 20000,100000]

A table replaces the generated instances by your own. Its columns are instance (a folder beside it), problem and
options (flags). Without one, the operator example follows, and the network of cdn.py at each number of requests, with a
gap of 0.1 %.
"""

import csv
import tempfile
from pathlib import Path

from cdn import cdn
from command import cacheopt, new_parser, print_table, python

import cacheopt as co
from cacheopt.certificates import verify
from cacheopt.result import relative_gap

OPERATOR = Path(__file__).parents[1] / "data" / "operator"
GENERATED = ("gain/grid", "fair/grid", "kelly/geant", "rate/geant", "elastic/geant")


def measure(name: str, instance: co.Instance, *flags: object) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as scratch:
        net, plan = Path(scratch, "net"), Path(scratch, "plan")
        co.write(instance, net)
        solved = cacheopt("solve", net, *flags, "--certificate", "--out", plan, "--json")
        checked = python("-I", verify.__file__, net, plan, "--json")
        objective = solved.json["objective"]
        searched = solved.json["details"].get("unverified_bound", solved.json["bound"])
        return {
            "instance": name,
            "gap": f"{relative_gap(objective, searched):.1e}",
            "verified gap": f"{checked.json['gap']:.1e}",
            "solve, s": f"{solved.seconds:.1f}",
            "verify, s": f"{checked.seconds:.1f}",
            "kB": f"{(plan / 'certificate.json').stat().st_size / 1e3:,.0f}",
        }


def operator_example() -> co.Instance:
    with tempfile.TemporaryDirectory() as scratch:
        sources = "--topology", OPERATOR / "network.gml", "--log", OPERATOR / "logs"
        cacheopt("generate", *sources, "--server", "Frankfurt", "--cache", "3GB", "--out", Path(scratch, "net"))
        return co.read(Path(scratch, "net"))


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("table", type=Path, nargs="?")
    parser.add_argument("--requests", default="20000,100000")
    options = parser.parse_args()
    if options.table is None:
        print_table(measure(name, co.scenario(name), "--problem", name.split("/")[0]) for name in GENERATED)
        print_table(measure(f"operator, {name}", operator_example(), "--problem", name) for name in ("gain", "hits"))
        sizes = map(int, options.requests.split(","))
        print_table(measure(f"gain, {count:,} requests", cdn(count, 0), "--gap", 0.001) for count in sizes)
        return
    with options.table.open(newline="") as file:
        rows = [(row, ["--problem", row["problem"], *row["options"].split()]) for row in csv.DictReader(file)]
    folder = options.table.parent
    print_table(
        measure(f"{row['instance']} {row['options']}", co.read(folder / row["instance"]), *flags) for row, flags in rows
    )


if __name__ == "__main__":
    main()
