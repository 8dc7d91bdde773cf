"""Predicted beside measured: send requests through real nginx and Varnish, and replay their untouched logs.

    clients → north (nginx), south (nginx), west (Varnish) → shield (Varnish) → origin

It needs Debian's nginx-light, varnish and curl. It listens on the loopback only. No node may be off by 2 points.
It then plans from those logs, loads the plan into empty caches with the recipe of docs/planning.md, and fails unless
nearly every copy is there.
"""

import argparse
import os
import re
import subprocess
import tempfile
import time
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from cache_servers import LOOPBACK, Cache, Resource, tier

import cacheopt as co

CACHES = [
    Cache("shield", "varnish", 80_000_000, "origin"),
    Cache("north", "nginx", 30_000_000, "shield"),
    Cache("south", "nginx", 20_000_000, "shield"),
    Cache("west", "varnish", 20_000_000, "shield"),
]
SHARES = {"north": 0.45, "south": 0.25, "west": 0.3}  # of the requests
FOLDERS = {"static": "max-age=86400", "live": "max-age=5", "api": "no-store"}
FOLDER_SHARES = (0.75, 0.17, 0.08)  # of the items
READING = {"ttl": {"/live/": 5}, "uncacheable": "/api/"}
ITEMS = 8000
ZIPF = 0.85
MEDIAN_SIZE = 40_000  # bytes
RATE = 150  # requests a second
MOST_POINTS = 2.0
RECIPE_PAGE = Path(__file__).parents[1] / "docs" / "planning.md"
HEADROOM = 0.9  # of each cache is planned, since headers take room too
LEAST_LOADED = 0.98  # of the planned copies


def catalogue(rng: np.random.Generator) -> dict[str, Resource]:
    """The most popular first."""
    folders = rng.choice(list(FOLDERS), ITEMS, p=FOLDER_SHARES)
    sizes = rng.lognormal(np.log(MEDIAN_SIZE), 0.8, ITEMS).astype(int) + 1
    return {f"/{folder}/{at}": Resource(int(sizes[at]), FOLDERS[folder]) for at, folder in enumerate(folders)}


def send(count: int, resources: dict[str, Resource], ports: dict[str, int], rng: np.random.Generator) -> None:
    popularity = np.arange(1, ITEMS + 1) ** -ZIPF
    paths = rng.choice(list(resources), count, p=popularity / popularity.sum()).tolist()
    edges = rng.choice(list(SHARES), count, p=list(SHARES.values())).tolist()
    with ExitStack() as stack:
        clients = {edge: stack.enter_context(closing(HTTPConnection(LOOPBACK, ports[edge], 30))) for edge in SHARES}
        start = time.monotonic()
        for number, (edge, path) in enumerate(zip(edges, paths, strict=True)):
            time.sleep(max(start + number / RATE - time.monotonic(), 0.0))
            clients[edge].request("GET", path)
            if len(clients[edge].getresponse().read()) != resources[path].size:
                raise SystemExit(f"{edge} did not send all of {path}")


def measured(log: Path, last: int = 0) -> float:
    """The hit ratio in a log or in its `last` lines, counted without cacheopt."""
    statuses = [line.split()[-1].lower() for line in log.read_text().splitlines()[-last:]]
    return statuses.count("hit") / len(statuses)


def instance(logs: Path, reading: dict[str, object], share: float = 1.0) -> co.Instance:
    graph = nx.Graph([(cache.above, cache.name) for cache in CACHES])
    room = {cache.name: f"{share * cache.room:.0f} B" for cache in CACHES}
    return co.assemble(graph, co.read_log(logs, **reading), servers="origin", cache=room)


def predicted(logs: Path, reading: dict[str, object]) -> pd.DataFrame:
    return co.simulate(instance(logs, reading), "lru", log=logs).nodes.set_index("node")


def prefetched(logs: Path, resources: dict[str, Resource], work: Path) -> dict[str, float]:
    """The share of each node's list that it then answers from its cache. What expires at once is not planned."""
    net = instance(logs, {"uncacheable": ["/api/", "/live/"]}, HEADROOM)
    co.write(co.solve(co.CachingGain(net), "greedy"), work / "plan")
    [recipe] = re.findall(r"```sh\n([^`]*curl[^`]*)```", RECIPE_PAGE.read_text(encoding="utf-8"))
    lists = {cache.name: (work / "plan" / f"urls_{cache.name}.txt").read_text().split() for cache in CACHES}
    (work / "logs").mkdir()
    with tier(CACHES, resources, work / "logs", work) as ports:
        for cache in reversed(CACHES):  # the edges first
            names = {"NODE": cache.name, "ADDRESS": f"{LOOPBACK}:{ports[cache.name]}", "SITE": "http://tier.example"}
            subprocess.run(["sh", "-ec", recipe], cwd=work, env={"PATH": os.environ["PATH"], **names}, check=True)
        for cache in CACHES:  # the shield first, before any miss of an edge could disturb it
            with closing(HTTPConnection(LOOPBACK, ports[cache.name], 30)) as client:
                for path in reversed(lists[cache.name]):
                    client.request("GET", path, headers={"Host": "tier.example"})
                    client.getresponse().read()
    return {name: measured(work / "logs" / f"{name}.log", len(paths)) for name, paths in lists.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--requests", type=int, default=12_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--logs", type=Path, help="a new folder in which to keep the logs")
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    resources = catalogue(rng)
    with tempfile.TemporaryDirectory() as work:
        logs = (arguments.logs or Path(work, "logs")).resolve()
        logs.mkdir(parents=True)
        with tier(CACHES, resources, logs, Path(work)) as ports:
            send(arguments.requests, resources, ports, rng)
        nodes, unaware = predicted(logs, READING), predicted(logs, {})
        real = {cache.name: measured(logs / f"{cache.name}.log") for cache in CACHES}
        Path(work, "night").mkdir()
        loaded = prefetched(logs, resources, Path(work, "night"))
    print("| node | software | requests | measured | predicted | points | without lifetimes |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    points = {name: 100 * (nodes["hit_ratio"][name] - ratio) for name, ratio in real.items()}
    for cache in CACHES:
        name = cache.name
        print(
            f"| {name} | {cache.software} | {nodes['requests'][name]:,} | {real[name]:.1%} | "
            f"{nodes['hit_ratio'][name]:.1%} | {points[name]:+.1f} | {unaware['hit_ratio'][name]:.1%} |"
        )
    print("\nOf the prefetched copies, there were:", ", ".join(f"{name} {share:.1%}" for name, share in loaded.items()))
    if min(loaded.values()) < LEAST_LOADED:
        raise SystemExit("the recipe did not load the plan")
    if not all(abs(difference) <= MOST_POINTS for difference in points.values()):
        raise SystemExit(f"some node is off by more than {MOST_POINTS:g} points")


if __name__ == "__main__":
    main()
