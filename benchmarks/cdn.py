"""An operator's network: a backbone of regional sites with edge sites below, and files of very unequal size."""

from string import digits

import networkx as nx
import numpy as np
import pandas as pd

import cacheopt as co

TENANTS = 20


def cdn(requests: int, seed: int, days: int = 1) -> co.Instance:
    """Sizes are in MB and costs in km. Each edge site asks for a quarter of the catalogue, mostly its head."""
    rng = np.random.default_rng(seed)
    regions, below = (20, 4) if requests > 10_000 else (8, 2)
    each = requests // (regions * below)
    graph = nx.relabel_nodes(nx.connected_watts_strogatz_graph(regions, 4, 0.2, seed=seed), "region{}".format)
    nx.set_edge_attributes(graph, {link: round(rng.uniform(150, 900)) for link in graph.edges}, "cost")
    edges = [f"edge{n}" for n in range(regions * below)]
    graph.add_edges_from(
        (f"region{n // below}", edge, {"cost": round(rng.uniform(15, 90))}) for n, edge in enumerate(edges)
    )
    graph.add_edges_from([("east", "region0"), ("west", f"region{regions // 2}")], cost=1200)

    count = 4 * each
    size = np.ceil(np.minimum(120 * rng.pareto(1.4, count) + 5, 15_000))
    names = np.array([f"file{n}" for n in range(count)], dtype=object)
    items = {
        "item": names,
        "server": rng.choice(["east", "west"], count),
        "size": size,
        "tenant": rng.integers(TENANTS, size=count),
    }
    for node in graph:
        graph.nodes[node]["cache"] = round(size.sum() * {"region": 0.04, "edge": 0.01}.get(node.rstrip(digits), 0))
    zipf, rows = np.arange(1, count + 1) ** -0.85, []
    taste = rng.lognormal(0, 0.6, (regions, count))
    for n, edge in enumerate(edges):
        liking = zipf * taste[n // below]
        asked = np.argpartition(-liking * rng.lognormal(0, 0.6, count), each)[:each]
        rows.append(pd.DataFrame({"item": asked, "node": edge, "rate": liking[asked] * rng.uniform(0.5, 2)}))
    usual = pd.concat(rows)
    if days > 1:  # each day has its own hits, and the same traffic in all
        rates = [usual["rate"] * rng.lognormal(0, 0.7, count)[usual["item"]] for _ in range(days)]
        weight = size[usual["item"]]
        usual = pd.concat(
            usual.assign(day=day, rate=rate * (usual["rate"] * weight).sum() / (rate * weight).sum())
            for day, rate in enumerate(rates, 1)
        )
    return co.Instance.from_graph(graph, items, usual.assign(item=names[usual["item"]]), name="cdn")
