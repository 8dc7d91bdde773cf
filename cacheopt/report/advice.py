"""Where another slot or more bandwidth pays most."""

from collections.abc import Callable

import pandas as pd

from cacheopt.report.digests import best_prices
from cacheopt.report.honesty import FOR_PINNED
from cacheopt.report.page import Block, Table
from cacheopt.report.text import counted, number, speller
from cacheopt.result import Result

ROWS = 8
CAVEAT = (
    "These are marginal values, found with the problem relaxed or its loads held fixed. They rank the places and "
    "hold for small changes, one at a time; before you buy, change the instance and solve again."
)


def advice(result: Result) -> list[Block]:
    if result.caches is None or result.links is None:
        return []
    blocks = [*_on_room(result, result.caches), *_on_bandwidth(result, result.links)]
    if result.scores is not None and result.limits is not None:  # each case's own prices are in that table
        blocks = [block for block in blocks if not (isinstance(block, str) and "not computed" in block)]
    columns = {"limit": ("Limit", None), "per": ("For one", None), "price": ("Price", speller(result.units))}
    blocks += [] if result.limits is None else [Table.of("What the limits cost", result.limits, columns, ROWS)]
    tables = (result.caches, result.links)
    priced = result.limits is not None or any(len(best_prices(result, table, 1)[1]) for table in tables)
    return [*blocks, CAVEAT] if priced else blocks


def _on_room(result: Result, caches: pd.DataFrame) -> list[Block]:
    (per, top), size = best_prices(result, caches, ROWS), speller(result.units, "size")
    if len(top):
        best = top.iloc[0]
        columns = {"node": ("Node", None), "cache": ("Room now", size), "price": _worth(result, per)}
        return [
            f"Cache room pays most at {best['node']}, where one more {per} {_effect(result, best['price'])}.",
            *([FOR_PINNED] if result.from_log else []),
            Table.of("Where more cache room pays most", top, columns),
        ]
    if "price" in caches:
        return ["More room in any one cache would not improve the result."]
    if "rent" in caches and "cache" not in caches:
        top = caches[caches["stored"] > 0].nlargest(ROWS, "stored")
        columns = {"node": ("Node", None), "stored": ("Room rented", size), "rent": ("Rent", number)}
        lead = "Room is rented here, so the plan has already weighed each slot against its rent."
        if not len(top):
            return [f"{lead} It rents none."]
        return [f"{lead} It rents most at {top.iloc[0]['node']}.", Table.of("The largest caches to rent", top, columns)]
    return ["The worth of more cache room was not computed in this run."]


def _on_bandwidth(result: Result, links: pd.DataFrame) -> list[Block]:
    (per, top), load = best_prices(result, links, ROWS), speller(result.units, "load")
    columns = {
        "source": ("From", None),
        "target": ("To", None),
        "load": ("Load", load),
        "capacity": ("Capacity now", load),
        "price": _worth(result, per),
    }
    if len(top):
        best = top.iloc[0]
        where = f"from {best['source']} to {best['target']}"
        return [
            f"Bandwidth pays most on the link {where}, where one more {per} {_effect(result, best['price'])}.",
            Table.of("Where more bandwidth pays most", top, columns),
        ]
    if "price" in links:
        return ["More bandwidth on any one link would not improve the result."]
    if "capacity" in links and result.problem not in ("gain", "fair", "hits"):
        lead = "The worth of more bandwidth was not computed in this run."
    elif "capacity" in links and (over := int((links["load"] > links["capacity"] * (1 + 1e-6)).sum())):
        lead = f"This problem ignores bandwidth, and the plan overloads {counted(over, 'link')}; add LinkCapacity."
    else:
        lead = "No link's bandwidth limits this problem, so more of it would not change the result."
    busiest = links[links["load"] > 0].nlargest(1, "load")
    return [lead + "".join(f" The busiest link runs from {s} to {t}." for s, t in busiest[["source", "target"]].values)]


def _worth(result: Result, per: str) -> tuple[str, Callable[[float], str]]:
    return f"Worth of one more {per}", speller(result.units, digits=4)


def _effect(result: Result, price: float) -> str:
    worth = speller(result.units, digits=3)(price)
    return f"{'raises' if result.maximize else 'lowers'} the {result.measure} by about {worth}"
