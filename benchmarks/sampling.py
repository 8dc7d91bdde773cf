"""A sample of a large log beside its full replay: time, memory, and how far the hit ratios differ.

python benchmarks/sampling.py [--requests 10000000] [--sample 0.1] [--no-full] [--no-sizing]
python benchmarks/sampling.py --requests 100000000 --sample 0.01 --no-full

The log is one CSV file of three edges under a shield, with a tenth as many items as requests.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from command import cacheopt, new_parser, percent, print_table
from pyarrow import csv

EDGES = {"north": 0.5, "south": 0.3, "west": 0.2}  # with their shares of the requests
MAP = "source,target,cost\norigin,shield,4\n" + "".join(f"shield,{edge},1\n" for edge in EDGES)
ZIPF = 0.8
MEDIAN_SIZE = 40_000  # bytes
CACHE_SHARE = 0.02  # of all items' size, at each cache
RATE = 1000  # requests a second
BATCH = 1_000_000
OPENING = 100_000  # requests, from which the instance is made; a replay adds the items that it lacks


def write_inputs(folder: Path, requests: int) -> None:
    rng, items = np.random.default_rng(0), requests // 10
    size = rng.lognormal(np.log(MEDIAN_SIZE), 1.0, items).astype(np.int64) + 1
    with (folder / "log.csv").open("wb") as file:
        for low in range(0, requests, BATCH):
            count = min(BATCH, requests - low)
            # The inverse of a continuous Zipf law needs no table of all items.
            item = (1 + rng.random(count) * (items ** (1 - ZIPF) - 1)) ** (1 / (1 - ZIPF))
            item = item.astype(np.int64) - 1
            node = pa.array(list(EDGES)).take(rng.choice(len(EDGES), count, p=list(EDGES.values())))
            lines = pa.table(
                {"time": np.arange(low, low + count) // RATE, "node": node, "item": item, "bytes": size[item]}
            )
            csv.write_csv(lines, file, csv.WriteOptions(include_header=low == 0, quoting_style="none"))
            if low == 0:
                csv.write_csv(lines.slice(0, OPENING), folder / "opening.csv")
    (folder / "map.csv").write_text(MAP)
    caches = ("--cache", f"{CACHE_SHARE * size.sum():.0f}B", "--cache", "origin=0")
    inputs = ("--topology", folder / "map.csv", "--log", folder / "opening.csv", "--server", "origin")
    cacheopt("generate", *inputs, *caches, "--out", folder / "net")


def replays(folder: Path, shares: list[float]) -> Iterator[dict[str, object]]:
    cacheopt("simulate", folder / "net", "--log", folder / "opening.csv", "--sample", 0.5)  # compiles the kernels
    for share in shares:
        run = cacheopt("simulate", folder / "net", "--log", folder / "log.csv", "--sample", share, "--json")
        found = run.json
        yield {
            "sample": f"{share:g}",
            "hit ratio": percent(found["hit_ratio"]),
            "stated error": percent(found["details"].get("hit_ratio_error")),
            "byte hit ratio": percent(found["byte_hit_ratio"]),
            "its stated error": percent(found["details"].get("byte_hit_ratio_error")),
            **{node["node"]: percent(node["hit_ratio"]) for node in found["nodes"] if node["node"] != "origin"},
            "seconds": f"{run.seconds:.0f}",
            "MB": f"{run.megabytes:.0f}",
        }


def sizing(folder: Path, share: float) -> dict[str, object]:
    run = cacheopt("size", folder / "net", "--log", folder / "log.csv", "--sample", share, "--work-limit", 60, "--json")
    ratios = {f"hit ratio {when}": percent(run.json[when]["hit_ratio"]) for when in ("before", "after")}
    return {"size, sampled": f"{share:g}", **ratios, "seconds": f"{run.seconds:.0f}", "MB": f"{run.megabytes:.0f}"}


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--requests", type=int, default=10_000_000)
    parser.add_argument("--sample", type=float, default=0.1)
    parser.add_argument("--no-full", action="store_true", help="leave out the replay of all requests")
    parser.add_argument("--no-sizing", action="store_true", help="leave out `size` on the sample")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        write_inputs(Path(name), options.requests)
        print_table(replays(Path(name), [options.sample] if options.no_full else [options.sample, 1.0]))
        if not options.no_sizing:
            print_table([sizing(Path(name), options.sample)])


if __name__ == "__main__":
    main()
