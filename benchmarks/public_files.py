"""Public problems as cacheopt instances: Hash Code 2017 ("Streaming Videos"), and OR-Library's location problems."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import cacheopt as co

PUBLISHED_AT = """\
*.in: Google's Hash Code 2017, "Streaming Videos"; the files are in github.com/flm8620/hashcode2017
cap*.txt, pmed*.txt: J. E. Beasley's OR-Library, people.brunel.ac.uk/~mastjjb/jeb/orlib
Kcapmo*.txt: Kratica's M instances, in UflLib, resources.mpi-inf.mpg.de/departments/d1/projects/benchmarks/UflLib"""
NEAREST_COST = 'routing = "nearest"\n\n[[objective]]\npart = "Congestion"\ncost = "linear"\n'


@dataclass(frozen=True)
class Converted:
    instance: co.Instance
    problem_file: str
    points: float = 1.0  # of the published score, for one unit of our objective


def convert(file: Path) -> Converted:
    if file.suffix == ".in":
        return _streaming_videos(map(int, file.read_text().split()))
    words = file.read_text().split()
    return _p_median(words) if file.name.startswith("pmed") else _facility_location(words)


def _streaming_videos(numbers: Iterator[int]) -> Converted:
    """Latency counts once for each request, whatever the video's size. Links are one-way, so nothing is relayed."""

    def table(rows: int, columns: int) -> np.ndarray:
        return np.fromiter(numbers, np.int64, rows * columns).reshape(rows, columns)

    [[videos, endpoints, rows, caches, room]] = table(1, 5)
    [sizes] = table(1, videos)
    links = []
    for endpoint in range(endpoints):
        [[from_origin, count]] = table(1, 2)
        links.append(("origin", f"e{endpoint}", from_origin))
        links += [(f"c{cache}", f"e{endpoint}", latency) for cache, latency in dict(table(count, 2).tolist()).items()]
    demand = (
        pd.DataFrame(table(rows, 3), columns=["item", "node", "rate"]).groupby(["item", "node"], as_index=False).sum()
    )
    names = ["origin", *(f"c{cache}" for cache in range(caches)), *(f"e{endpoint}" for endpoint in range(endpoints))]
    instance = co.Instance.from_tables(
        {"node": names, "cache": [0] + [room] * caches + [0] * endpoints},
        pd.DataFrame(links, columns=["source", "target", "cost"]).assign(one_way="yes"),
        {"item": [f"v{video}" for video in range(videos)], "server": "origin", "size": sizes},
        demand.assign(item="v" + demand["item"].astype(str), node="e" + demand["node"].astype(str), sent=1),
    )
    return Converted(instance, 'problem = "gain"\nrouting = "nearest"\n', 1000 / demand["rate"].sum())


def _p_median(words: list[str]) -> Converted:
    """Of a repeated edge, the last counts."""
    count, edges, medians = map(int, words[:3])
    listed = np.array(words[3 : 3 + 3 * edges], dtype=np.int64).reshape(edges, 3)
    links = pd.DataFrame(
        {"source": listed[:, :2].min(axis=1), "target": listed[:, :2].max(axis=1), "cost": listed[:, 2]}
    )
    links = links[links["source"] != links["target"]].drop_duplicates(["source", "target"], keep="last")
    nodes = list(range(1, count + 1))
    instance = _one_item({"node": nodes, "cache": 1}, links, nodes)
    return Converted(instance, NEAREST_COST + f'\n[[constraints]]\npart = "CacheBudget"\ntotal = {medians}\n')


def _facility_location(words: list[str]) -> Converted:
    """Capacities and demands are ignored, as in the published optima of the uncapacitated problem."""
    site_count, client_count = int(words[0]), int(words[1])
    sites, clients = [f"s{k}" for k in range(site_count)], [f"c{k}" for k in range(client_count)]
    opening = [float(word) for word in words[3 : 2 + 2 * site_count : 2]]
    cost = np.array(words[2 + 2 * site_count :], dtype=float).reshape(client_count, site_count + 1)[:, 1:]
    nodes = {"node": sites + clients, "cache": [1] * site_count + [0] * client_count}
    nodes["opening_cost"] = opening + [0] * client_count
    links = {"source": sites * client_count, "target": np.repeat(clients, site_count), "cost": cost.ravel()}
    parts = '\n[[objective]]\npart = "OpeningCost"\n\n[[constraints]]\npart = "CacheCapacity"\n'
    return Converted(_one_item(nodes, links | {"one_way": "yes"}, clients), NEAREST_COST + parts)


def _one_item(nodes: dict, links: object, clients: list) -> co.Instance:
    requests = {"item": "service", "node": clients, "rate": 1}
    return co.Instance.from_tables(nodes, links, {"item": ["service"], "server": ["(none)"]}, requests)
