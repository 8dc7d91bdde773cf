"""The textbook MILP, written straight into a sparse matrix for HiGHS. It shares no code with cacheopt.

python benchmarks/by_hand.py FOLDER PROBLEM.toml SECONDS GAP

Each request takes one option, and an option at a cache needs that copy. It knows the parts that the benchmarks use.
"""

import json
import sys
import time
import tomllib
from itertools import pairwise
from pathlib import Path
from typing import Any

import highspy
import networkx as nx
import numpy as np
import pandas as pd
from scipy.sparse import coo_array, vstack
from scipy.sparse.csgraph import dijkstra

MOST_OPTIONS = 20_000_000  # each takes HiGHS about a kilobyte


class Tables:
    def __init__(self, folder: Path) -> None:
        names = dict.fromkeys(("node", "item", "source", "target", "server"), str)
        self.nodes, links, items, self.requests = (
            pd.read_csv(folder / f"{name}.csv", dtype=names, encoding="utf-8-sig")
            for name in ("nodes", "links", "items", "requests")
        )
        self.nodes, self.items = self.nodes.set_index("node"), items.set_index("item")
        self.items["size"] = self.items.get("size", 1.0)
        two_way = links[links["one_way"] != "yes"] if "one_way" in links else links
        turned = two_way.rename(columns={"source": "target", "target": "source"})
        self.links = pd.concat([links, turned]).drop_duplicates(["source", "target"]).reset_index(drop=True)
        self.links["cost"] = self.links.get("cost", 1.0)
        sent = self.requests["sent"] if "sent" in self.requests else self.requests["item"].map(self.items["size"])
        self.requests["traffic"] = self.requests["rate"] * sent


def nearest_options(net: Tables) -> pd.DataFrame:
    """request, node (blank for the server) and cost of a unit."""
    index, links = net.nodes.index, net.links
    ends = index.get_indexer(links["target"]), index.get_indexer(links["source"])
    graph = coo_array((links["cost"] + 1e-300, tuple(end.astype(np.int32) for end in ends)), shape=(len(index),) * 2)
    distance = dijkstra(graph.tocsr())
    at, server = (
        index.get_indexer(net.requests["node"]),
        index.get_indexer(net.requests["item"].map(net.items["server"])),
    )
    from_server = np.where(server >= 0, distance[at, server], np.inf)
    caches = np.flatnonzero(net.nodes["cache"] > 0)
    request, cache = np.nonzero(distance[:, caches][at] < from_server[:, None])
    if len(request) > MOST_OPTIONS:
        sys.exit(print(json.dumps({"refused": f"{len(request) / 1e6:.0f} million options"})))
    served = np.flatnonzero(server >= 0)
    at_caches = pd.DataFrame({"request": request, "node": caches[cache], "cost": distance[at[request], caches[cache]]})
    return pd.concat([at_caches, pd.DataFrame({"request": served, "node": -1, "cost": from_server[served]})])


def path_options(net: Tables) -> pd.DataFrame:
    """The same on each request's own path, with the links that the content crosses."""
    number = {pair: link for link, pair in enumerate(zip(net.links["source"], net.links["target"], strict=True))}
    place, cost, rows = {node: k for k, node in enumerate(net.nodes.index)}, net.links["cost"].tolist(), []
    if "path" in net.requests:
        paths = net.requests["path"].str.split(">")
    else:
        graph = nx.from_pandas_edgelist(net.links, "target", "source", "cost", nx.DiGraph)
        ways = dict(nx.all_pairs_dijkstra_path(graph, weight="cost"))
        servers = net.requests["item"].map(net.items["server"])
        paths = [ways[node][server] for node, server in zip(net.requests["node"], servers, strict=True)]
    for request, path in enumerate(paths):
        crossed = [number[far, near] for near, far in pairwise(path)]
        for hops, node in enumerate(path):
            links = crossed[:hops]
            rows.append((request, place[node] if hops < len(crossed) else -1, sum(cost[link] for link in links), links))
    return pd.DataFrame(rows, columns=["request", "node", "cost", "links"])


class Model:
    """The columns are the copies, and then the options."""

    def __init__(self, net: Tables, options: pd.DataFrame) -> None:
        self.net, self.options = net, options.reset_index(drop=True)
        self.request, node = options["request"].to_numpy(), options["node"].to_numpy()
        item = net.items.index.get_indexer(net.requests["item"])[self.request]
        self.at_cache = np.flatnonzero(node >= 0)
        self.keys, copy = np.unique((node * len(net.items) + item)[self.at_cache], return_inverse=True)
        self.node, self.item = np.divmod(self.keys, len(net.items))
        self.copies, self.option = np.arange(len(self.keys)), len(self.keys) + np.arange(len(options))
        self.size, self.traffic = (
            net.items["size"].to_numpy()[self.item],
            net.requests["traffic"].to_numpy()[self.request],
        )
        self.cost = np.append(np.zeros(len(self.keys)), self.traffic * options["cost"])
        self.blocks, self.lower, self.upper = [], [], []
        self.add(self.request, self.option, 1, np.ones(len(net.requests)), lower=1)
        rows, signs = np.tile(np.arange(len(copy)), 2), np.repeat([1, -1], len(copy))
        self.add(rows, np.append(self.option[self.at_cache], copy), signs, np.zeros(len(copy)))

    def add(self, row: Any, column: np.ndarray, value: Any, upper: Any, lower: float = -np.inf) -> None:
        row, value = (np.broadcast_to(some, len(column)) for some in (row, value))
        self.blocks.append(coo_array((value.astype(float), (row, column)), shape=(len(upper), len(self.cost))))
        self.upper.append(upper)
        self.lower.append(np.full(len(upper), lower))

    def add_part(self, part: dict, folder: Path) -> None:
        net, rate = self.net, self.net.requests["rate"].to_numpy()
        match part["part"]:
            case "CacheCapacity":
                self.add(self.node, self.copies, self.size, net.nodes["cache"].to_numpy())
            case "CacheBudget":
                self.add(0, self.copies, self.size, [part["total"]])
            case "Copies":
                self.add(self.item, self.copies, 1, np.full(len(net.items), part["most"]))
            case "MinHitRatio":
                hits = self.at_cache
                self.add(0, self.option[hits], -rate[self.request[hits]] / rate.sum(), [-part["ratio"]])
            case "LinkCapacity":
                crossed = self.options["links"].explode().dropna()
                capacity = net.links["capacity"].fillna(np.inf).to_numpy()
                self.add(crossed.astype(int), self.option[crossed.index], self.traffic[crossed.index], capacity)
            case "MaxChanges":
                today = pd.read_csv(folder / part["current"], dtype=str)
                keys = net.nodes.index.get_indexer(today["node"]) * len(net.items)
                held = np.isin(self.keys, keys + net.items.index.get_indexer(today["item"]))
                # A copy that no request meets is kept only here, which can only help this model.
                self.add(0, self.copies, np.where(held, -1, 1), [part["most"] - held.sum()])
            case "OpeningCost":  # of a single item, so a copy is its site
                self.cost[self.copies] += net.nodes["opening_cost"].fillna(0).to_numpy()[self.node]
            case other if other != "Congestion":
                raise ValueError(f"unknown part {other}")

    def solve(self, seconds: float, gap: float, offset: float) -> dict[str, float | None]:
        matrix, lp = vstack(self.blocks).tocsc(), highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_, lp.offset_ = self.cost, offset
        lp.col_lower_, lp.col_upper_ = np.zeros(len(self.cost)), np.ones(len(self.cost))
        lp.row_lower_, lp.row_upper_ = np.concatenate(self.lower), np.concatenate(self.upper)
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
        kinds = highspy.HighsVarType
        lp.integrality_ = [kinds.kInteger] * len(self.copies) + [kinds.kContinuous] * len(self.option)
        highs = highspy.Highs()
        for name, value in {"output_flag": False, "time_limit": max(seconds, 1.0), "mip_rel_gap": gap}.items():
            highs.setOptionValue(name, value)
        highs.passModel(lp)
        highs.run()
        found = {"objective": highs.getInfo().objective_function_value, "bound": highs.getInfo().mip_dual_bound}
        return {name: value if np.isfinite(value) else None for name, value in found.items()}


def main() -> None:
    started, folder, problem = time.perf_counter(), Path(sys.argv[1]), tomllib.loads(Path(sys.argv[2]).read_text())
    net, is_gain = Tables(folder), problem.get("problem") == "gain"
    options = nearest_options(net) if problem.get("routing") == "nearest" else path_options(net)
    model = Model(net, options)
    preset = [{"part": "CacheCapacity"}] if is_gain else []
    for part in (*preset, *problem.get("objective", []), *problem.get("constraints", [])):
        model.add_part(part, folder)
    uncached = model.cost[model.option[options["node"].to_numpy() < 0]].sum() if is_gain else 0.0
    found = model.solve(float(sys.argv[3]) - (time.perf_counter() - started), float(sys.argv[4]), -uncached)
    print(json.dumps({name: -value if is_gain and value is not None else value for name, value in found.items()}))


if __name__ == "__main__":
    main()
