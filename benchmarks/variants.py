"""`auto` on a planner's variants of the caching gain, on the network of cdn.py.

python benchmarks/variants.py [--requests 100000] [--only links,hits] [--time-limit 60] [--gap 0.001] [--seed N]

The limits are set from the plain optimum, so that each of them binds. Times are of the whole command.
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from cdn import TENANTS, cdn
from command import Measured, by_hand, new_parser, percent, print_table, python, solve

import cacheopt as co

LIMITS = ("budget", "changes", "copies", "links", "hits")
VARIANTS = ("plain", *LIMITS, "all five", "tenants", "nearest", "source", "worst of 4", "4 periods")
MOST_BY_HAND = 100_000  # requests


def quotas(m: Any) -> Iterator[Any]:
    """A user's own rule: no tenant takes more than a twentieth of the room."""
    for tenant in range(TENANTS):
        used = sum(m.size[i] * m.copies[i] for i in m.catalog if m.tenant[i] == tenant)
        yield used <= sum(m.cache.values()) / TENANTS


def prepare(folder: Path, requests: int, seed: int) -> dict[str, str]:
    """Write the instance, and return the text of each variant's problem file."""
    net = cdn(requests, seed)
    plain, tables = co.solve(co.CachingGain(net), "decomposition", gap=0.003), net.tables()
    backbone = plain.links[
        plain.links["source"].str.startswith("region") & plain.links["target"].str.startswith("region")
    ]
    busiest = backbone.nlargest(len(backbone) // 8, "load")
    links = plain.links[["source", "target"]].assign(cost=net.link_cost, capacity=0.85 * busiest["load"])
    co.write(co.Instance.from_tables(**tables | {"links": links}), folder)

    sizes = tables["items"].set_index("item")["size"]
    ranked = sizes[tables["requests"].groupby("item")["rate"].sum().sort_values(ascending=False).index]
    nodes = tables["nodes"][["node", "cache"]].to_numpy()
    today = {(node, item) for node, room in nodes for item in ranked.index[np.cumsum(ranked) <= room]}
    (folder / "today.csv").write_text("node,item\n" + "".join(f"{v},{i}\n" for v, i in sorted(today)))
    moves = len(today ^ set(map(tuple, plain.placement[["node", "item"]].to_numpy())))
    hits = np.average(plain.requests["hit"], weights=plain.requests["rate"])

    def part(name: str, **arguments: object) -> str:
        return f'[[constraints]]\npart = "{name}"\n' + "".join(f"{k} = {json.dumps(v)}\n" for k, v in arguments.items())

    def limits(budget: float, changes: float, more_hits: float) -> dict[str, str]:
        return {
            "budget": part("CacheBudget", total=round(budget * tables["nodes"]["cache"].sum())),
            "changes": part("MaxChanges", current="today.csv", most=round(changes * moves)),
            "copies": part("Copies", most=len(nodes) // 6),
            "links": part("LinkCapacity"),
            "hits": part("MinHitRatio", ratio=round(hits + more_hits, 4)),
        }

    return limits(0.5, 0.1, 0.01) | {
        "plain": "",
        "all five": "".join(limits(0.97, 0.9, 0.0).values()),
        "nearest": 'routing = "nearest"\n',
        "source": 'routing = "source"\n',
        "worst of 4": '[scenarios]\nby = "day"\nscore = "worst"\n',
        "4 periods": '[periods]\nby = "day"\nfetch_cost = 0.5\n',
    }


def measure(names: list[str], requests: int, seed: int, time_limit: float, gap: float) -> Iterator[dict[str, object]]:
    with tempfile.TemporaryDirectory() as scratch:
        folder, days, file = Path(scratch, "cdn"), Path(scratch, "days"), Path(scratch, "cdn", "variant.toml")
        texts = prepare(folder, requests, seed)
        for name in names:
            run: Measured
            if name == "tenants":
                run = python(__file__, "--quotas", folder, time_limit, gap)
            else:
                if "4" in name and not days.exists():
                    co.write(cdn(requests, seed, days=4), days)
                file.write_text('problem = "gain"\n' + texts[name])
                instance = days if "4" in name else folder
                run = solve(instance, ["--problem", str(file)], "--time-limit", time_limit, "--gap", gap)
            figures = {"gap": percent(run.json["gap"]), "seconds": f"{run.seconds:.1f}", "MB": f"{run.megabytes:,.0f}"}
            yield {"variant": name, "requests": f"{requests:,}", **figures}
        if "all five" in names and requests <= MOST_BY_HAND:
            file.write_text('problem = "gain"\n' + texts["all five"])
            found = by_hand(folder, file, time_limit, gap, lambda gain: "none" if gain is None else f"{gain:,.0f}")
            yield {
                "variant": "all five, HiGHS by hand",
                "requests": f"{requests:,}",
                "gap": found,
                "seconds": "",
                "MB": "",
            }


def main() -> None:
    if sys.argv[1:2] == ["--quotas"]:
        problem = co.CachingGain(co.read(sys.argv[2]), constraints=[quotas])
        print(json.dumps({"gap": co.solve(problem, time_limit=float(sys.argv[3]), gap=float(sys.argv[4])).gap}))
        return
    parser = new_parser(__doc__)
    parser.add_argument("--requests", type=int, default=100_000)
    parser.add_argument("--only", default=",".join(VARIANTS))
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--gap", type=float, default=0.001)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print_table(measure(options.only.split(","), options.requests, options.seed, options.time_limit, options.gap))


if __name__ == "__main__":
    main()
