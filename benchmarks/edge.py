"""`auto` on services at the edge: cells that overlap, users within their range, and a cloud behind.

python benchmarks/edge.py [FOLDER ...] [--users 2000] [--seed 0] [--time-limit 60] [--gap 0.0001] [--only TEXT]

A FOLDER is an instance with its problem files, *.toml. Without one, an instance is drawn, with ten requests a user.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from command import new_parser, percent, print_table, solve

import cacheopt as co

CELLS = 36
ITEMS = 1_000
RANGE = 1 / 6  # of a cell, in a square of side 1
NEAREST = 'routing = "nearest"\n'
GAIN = 'problem = "gain"\n' + NEAREST
HITS = 'problem = "hits"\n' + NEAREST
LIMIT_ON = '[[constraints]]\npart = "MaxUse"\nuse = "{0}"\nmost = "{0}_limit"\n'
PROBLEMS = {
    "hits": HITS,
    "throughput": GAIN + 'constraints = ["MaxThroughput"]\n',
    "services": HITS + LIMIT_ON.format("cpu") + LIMIT_ON.format("uplink"),
    "similar": GAIN + 'substitutes = "similar.csv"\n',
    "transcode": GAIN + 'substitutes = "transcode.csv"\n' + LIMIT_ON.format("gpu"),
    "coded": GAIN + 'placement = "coded"\n',
    "sites": NEAREST + 'objective = ["Gain", "OpeningCost"]\nconstraints = ["CacheCapacity"]\n',
}


def draw(folder: Path, users: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    cell, user, item = (
        np.char.add(kind, np.arange(n).astype(str)) for kind, n in zip("cui", (CELLS, users, ITEMS), strict=True)
    )
    distance = np.hypot(*(rng.random((2, users, 1)) - rng.random((2, 1, CELLS)))) / RANGE
    near, by = np.nonzero(distance < 1)
    radio = pd.DataFrame({"source": cell[by], "target": user[near], "cost": 1 + distance[near, by]})
    links = pd.concat([radio, pd.DataFrame({"source": "cloud", "target": user, "cost": 10.0})]).assign(one_way="yes")

    even_load = 10 * users / CELLS
    cells = pd.DataFrame({"node": cell, "cache": 40, "opening_cost": even_load * rng.uniform(1, 3, CELLS)})
    for column, share in {"throughput": 0.3, "cpu_limit": 0.1, "uplink_limit": 1.0, "gpu_limit": 0.05}.items():
        cells[column] = share * even_load
    nodes = pd.concat([cells, pd.DataFrame({"node": ["cloud", *user], "cache": 0})])
    items = pd.DataFrame({"item": item, "server": "cloud", "size": rng.uniform(0.4, 1.6, ITEMS)})
    items = items.assign(cpu=rng.uniform(0.1, 0.5, ITEMS), uplink=rng.uniform(1, 5, ITEMS))
    zipf = np.arange(1, ITEMS + 1) ** -0.8
    asked = pd.DataFrame({"item": rng.choice(item, 10 * users, p=zipf / zipf.sum()), "node": user.repeat(10)})
    requests = asked.groupby(["item", "node"]).size().reset_index(name="rate").assign(sent=1)
    co.write(co.Instance.from_tables(nodes, links, items, requests), folder)

    ring = rng.permutation(item)  # neighbours on it are alike
    alike = [pd.DataFrame({"item": ring, "by": np.roll(ring, step), "cost": 2 * step}) for step in (1, 2)]
    pd.concat(alike).to_csv(folder / "similar.csv", index=False)
    lower, higher = item[1::2], item[::2]
    pd.DataFrame({"item": lower, "by": higher, "cost": 1, "gpu": 1}).to_csv(folder / "transcode.csv", index=False)
    for name, text in PROBLEMS.items():
        (folder / f"{name}.toml").write_text(text)


def measure(folder: Path, only: str, *flags: object) -> Iterator[dict[str, str]]:
    for problem in sorted(path for path in folder.glob("*.toml") if only in path.name):
        run = solve(folder, ["--problem", str(problem)], *flags)
        row = {"instance": folder.name, "problem": problem.stem}
        row |= {name: f"{run.json[name]:,.1f}" for name in ("objective", "bound")}
        yield row | {"gap": percent(run.json["gap"]), "seconds": f"{run.seconds:.1f}", "MB": f"{run.megabytes:,.0f}"}


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("folders", type=Path, nargs="*")
    parser.add_argument("--users", type=int, default=2_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--gap", type=float, default=1e-4)
    parser.add_argument("--only", default="", help="problems whose name has this text")
    options = parser.parse_args()
    flags = "--time-limit", options.time_limit, "--gap", options.gap
    with tempfile.TemporaryDirectory() as scratch:
        if not (folders := options.folders):
            folders = [Path(scratch, f"{options.users} users")]
            draw(folders[0], options.users, options.seed)
        print_table(row for folder in folders for row in measure(folder, options.only, *flags))


if __name__ == "__main__":
    main()
