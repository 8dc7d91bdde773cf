"""Replay of one binary trace beside libCacheSim, if that is installed; and the bound on a log of a network.

python benchmarks/replay.py [--requests 10000000] [--items 100000,1000000] [--policies lru,sieve,s3-fifo,arc]

Each program is a whole command, with compiled code at hand. The cache holds a hundredth of the items.
"""

import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from command import cacheopt, new_parser, percent, print_table, python
from request_log import zipf

import cacheopt as co
from cacheopt.io.logs.formats import BINARY

THEIR_NAMES = {"lru": "LRU", "fifo": "FIFO", "clock": "Clock", "sieve": "Sieve", "s3-fifo": "S3FIFO", "arc": "ARC"}
LIBCACHESIM = """
import sys, time, libcachesim as lcs
start, reader = time.perf_counter(), lcs.TraceReader(sys.argv[1], lcs.TraceType.ORACLE_GENERAL_TRACE)
print([getattr(lcs, sys.argv[2])(int(sys.argv[3])).process_trace(reader)[0], time.perf_counter() - start])
"""


def one_cache(folder: Path, requests: int, items: int, policies: list[str]) -> Iterator[dict[str, object]]:
    rng, trace, cache = np.random.default_rng(0), folder / "edge.oracleGeneral.bin", items // 100
    records = np.zeros(requests, dtype=BINARY["oracleGeneral"])
    records["time"], records["size"] = np.arange(requests) // 1000, 1
    records["item"] = rng.integers(2**62, size=items)[zipf(rng, items, requests)]
    records.tofile(trace)
    # A replay needs no rates, and adds the items that the instance lacks.
    co.write(co.assemble(None, co.read_log(trace), cache=cache, item_size=1, top=100), folder / "net", overwrite=True)
    for policy in policies:
        cacheopt("simulate", folder / "net", "--policy", policy, "--duration", 1)
        ours = cacheopt("simulate", folder / "net", "--log", trace, "--policy", policy, "--json")
        row = {"items": f"{items:,}", "policy": policy, "misses": percent(1 - ours.json["hit_ratio"])}
        row |= {"seconds": f"{ours.seconds:.1f}"}
        if find_spec("libcachesim"):
            theirs = python("-c", LIBCACHESIM, trace, THEIR_NAMES[policy], cache)
            row |= {"libCacheSim, misses": percent(theirs.json[0]), "libCacheSim, seconds": f"{theirs.seconds:.1f}"}
            row |= {"ratio": f"{ours.seconds / theirs.seconds:.1f}"}
        yield row


def network(folder: Path, sized: bool, requests: int = 1_000_000, items: int = 100_000) -> dict[str, object]:
    """A 10 × 10 grid with its server in a corner, and requests at every node."""
    rng, tables = np.random.default_rng(0), co.scenario("gain/grid").tables()
    item, size = zipf(rng, items, requests), rng.lognormal(0, 1.5, items).round(3) + 0.001 if sized else np.ones(items)
    log = pd.DataFrame({"time": np.arange(requests), "node": rng.choice(tables["nodes"]["node"], requests)})
    log.assign(item=item, size=size[item]).to_csv(folder / "log.csv", index=False)
    tables["links"].to_csv(folder / "map.csv", index=False)
    made = ("--topology", folder / "map.csv", "--server", "n0", "--cache", round(200 * size.mean()), "--top", 100)
    cacheopt("generate", *made, "--log", folder / "log.csv", "--out", folder / "grid", "--force")
    run = cacheopt("compare", folder / "grid", "--log", folder / "log.csv", "--methods", "lru,s3-fifo,belady", "--json")
    shares = {f"{row['method']}, of the bound": percent(row["ratio"]) for row in run.json}
    return {
        "sizes": "unequal" if sized else "equal",
        **shares,
        "seconds": f"{run.seconds:.0f}",
        "MB": f"{run.megabytes:.0f}",
    }


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--requests", type=int, default=10_000_000)
    parser.add_argument("--items", default="100000,1000000")
    parser.add_argument("--policies", default="lru,sieve,s3-fifo,arc")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        print_table(network(Path(name), sized) for sized in (False, True))
        runs = (
            one_cache(Path(name), options.requests, int(n), options.policies.split(","))
            for n in options.items.split(",")
        )
        print_table(row for rows in runs for row in rows)


if __name__ == "__main__":
    main()
