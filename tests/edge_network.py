"""Bipartite instances: users who reach some cells, and a cloud behind."""

import numpy as np
import pandas as pd

import cacheopt as co


def two_cells(asked, cache, items=None, requests=None):
    """u reaches the left cell, w the right one, and v both. A cell costs 1, and the cloud 10."""
    nodes = pd.DataFrame({"node": ["left", "right", "cloud", *"uvw"]})
    nodes["cache"] = nodes["node"].map(cache).fillna(0)
    links = [
        ("left", "u", 1),
        ("left", "v", 1),
        ("right", "v", 1),
        ("right", "w", 1),
        *(("cloud", u, 10) for u in "uvw"),
    ]
    return co.Instance.from_tables(
        nodes,
        pd.DataFrame(links, columns=["source", "target", "cost"]).assign(one_way="yes"),
        pd.DataFrame({"item": ["i", "j"], "server": "cloud", **(items or {})}),
        pd.DataFrame(asked, columns=["item", "node", "rate"]).assign(**(requests or {})),
    )


def cells(users, rows, seed=0):
    """Four cells in a ring with room for three items of 20. Each user reaches two neighbours."""
    rng, names = np.random.default_rng(seed), [f"u{user}" for user in range(users)]
    nodes = pd.DataFrame({"node": [f"c{cell}" for cell in range(4)], "cache": 3.0, "cpu_limit": rows / 25})
    near = [(f"c{(n + side) % 4}", user, rng.uniform(1, 2)) for n, user in enumerate(names) for side in (0, 1)]
    links = pd.DataFrame([*near, *(("cloud", user, 10) for user in names)], columns=["source", "target", "cost"])
    items = pd.DataFrame({"item": [f"i{k}" for k in range(20)], "server": "cloud"})
    items = items.assign(size=rng.uniform(0.5, 1.5, 20).round(2), cpu=rng.uniform(0.1, 0.5, 20).round(2))
    popularity = 1 / np.arange(1, 21)
    asked = {"item": rng.choice(items["item"], rows, p=popularity / popularity.sum()), "node": rng.choice(names, rows)}
    return co.Instance.from_tables(
        pd.concat([nodes, pd.DataFrame({"node": ["cloud", *names], "cache": 0})]),
        links.assign(one_way="yes"),
        items,
        pd.DataFrame(asked).value_counts(sort=False).rename("rate").reset_index().assign(sent=1),
    )
