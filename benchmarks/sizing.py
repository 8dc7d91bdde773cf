"""`size` beside every split on a grid, on small tiers; and as a whole command on 100 caches.

python benchmarks/sizing.py [--tiers 4] [--steps 12] [--requests 1000000] [--keep FOLDER]

A small tier is a shield and three edges. Its grid has every split of the budget into `steps` equal parts.
"""

import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from command import cacheopt, new_parser, percent, print_table
from request_log import zipf

import cacheopt as co
from cacheopt.clock import Clock
from cacheopt.search.sizing.question import ask, policy_to_size
from cacheopt.search.sizing.replays import Replays

EDGES = ["a", "b", "c"]
QUESTIONS = list(itertools.product(("lru", "s3-fifo"), ("gain", "origin")))


def small_tier(folder: Path, seed: int, requests: int = 30_000, items: int = 3_000) -> co.Instance:
    """Each edge has its own share of the requests, and its own taste."""
    rng = np.random.default_rng(seed)
    size, edge = np.ceil(rng.lognormal(10, 1.1, items)), rng.choice(3, requests, p=rng.dirichlet([3, 3, 3]))
    rank = zipf(rng, items, requests)
    is_local = rng.random(items) < rng.uniform(0, 0.8)
    item = np.where(is_local[rank], (rank + 997 * edge) % items, rank)
    log = {"time": np.arange(requests) / 10, "node": np.array(EDGES)[edge], "item": item, "size": size[item]}
    pd.DataFrame(log).to_csv(folder / "log.csv", index=False)
    links = {"source": ["origin", *["shield"] * 3], "target": ["shield", *EDGES]}
    pd.DataFrame(links).assign(cost=[rng.uniform(1, 8), *rng.uniform(0.5, 3, 3)]).to_csv(
        folder / "map.csv", index=False
    )
    cache = {"*": round(size.sum() * rng.uniform(0.02, 0.1)), "origin": 0}
    return co.assemble(
        co.read_topology(folder / "map.csv"), co.read_log(folder / "log.csv"), servers="origin", cache=cache
    )


def best_on_the_grid(net: co.Instance, log: Path, policy: str, objective: str, steps: int) -> float:
    question = ask(net, log, policy_to_size(policy, {}), None, objective, None, {}, 0)
    trial, caches = question.trial, np.flatnonzero(net.cache)
    replays = Replays(trial, question.plan, question.counted, question.allowed, 0.0, trial.log.duration)
    best, sizes = 0.0, np.zeros(len(net.nodes))
    for parts in itertools.product(range(steps + 1), repeat=len(caches) - 1):
        if sum(parts) <= steps:
            sizes[caches] = np.array([*parts, steps - sum(parts)]) * net.cache.sum() // steps
            best = max(best, replays.play(sizes, Clock()).objective)
    return best


def small_tiers(folder: Path, count: int, steps: int) -> Iterator[dict[str, str]]:
    for seed in range(count):
        net, row = small_tier(folder, seed), {"seed": str(seed)}
        for policy, objective in QUESTIONS:
            found = co.size(net, folder / "log.csv", policy, objective=objective).objective
            best = best_on_the_grid(net, folder / "log.csv", policy, objective, steps)
            row[f"{policy}, {objective}"] = f"{100 * (found / best - 1):+.2f} %"
        yield row


def hundred_caches(folder: Path, shape: str, requests: int, items: int = 100_000) -> dict[str, str]:
    """A tree of 20 shields and 80 edges, or a 10 × 10 grid with its server in a corner. Some nodes are far busier."""
    rng = np.random.default_rng(0)
    if shape == "grid":
        links, server = co.scenario("gain/grid").tables()["links"], "n0"
        asking = links["target"].unique()
    else:
        shields, asking, server = [f"s{k}" for k in range(20)], [f"e{k}" for k in range(80)], "origin"
        links = pd.DataFrame({"source": [server] * 20 + shields * 4, "target": [*shields, *asking]})
        links["cost"] = np.append(rng.uniform(10, 60, 20), rng.uniform(2, 20, 80))
    busy, size, item = (
        rng.lognormal(0, 1, len(asking)),
        np.ceil(rng.lognormal(10, 1.5, items)),
        zipf(rng, items, requests),
    )
    log = pd.DataFrame({"time": np.arange(requests), "node": rng.choice(asking, requests, p=busy / busy.sum())})
    log.assign(item=item, size=size[item]).to_csv(folder / f"{shape}.csv", index=False)
    links.to_csv(folder / "map.csv", index=False)
    made = ("--topology", folder / "map.csv", "--server", server, "--cache", round(500 * size.mean()), "--top", 100)
    cacheopt("generate", *made, "--log", folder / f"{shape}.csv", "--out", folder / shape, "--force")
    run = cacheopt("size", folder / shape, "--log", folder / f"{shape}.csv", "--train", 0.8, "--json")
    before, after = run.json["before"], run.json["after"]
    return {
        "network": shape,
        "hit ratio, equal sizes": percent(before["hit_ratio"]),
        "sized": percent(after["hit_ratio"]),
        "more gain": percent(after["objective"] / before["objective"] - 1),
        "of the bound": percent(after["objective"] / run.json["bound"]),
        "seconds": f"{run.seconds:.0f}",
        "MB": f"{run.megabytes:,.0f}",
    }


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--tiers", type=int, default=4)
    parser.add_argument("--steps", type=int, default=12)
    parser.add_argument("--requests", type=int, default=1_000_000)
    parser.add_argument("--keep", type=Path, help="a folder for the drawn logs and instances")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        print_table(small_tiers(folder, options.tiers, options.steps))
        if options.requests:
            print_table(hundred_caches(folder, shape, options.requests) for shape in ("tree", "grid"))


if __name__ == "__main__":
    main()
