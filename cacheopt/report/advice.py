"""Where another slot or more bandwidth pays most."""

import pandas as pd

from cacheopt.report.page import Block, Table
from cacheopt.report.text import number
from cacheopt.result import Result

ROWS = 8
LIMIT_COLUMNS = {"limit": ("Limit", None), "per": ("For one", None), "price": ("Price", number)}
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
    blocks += [] if result.limits is None else [Table.of("What the limits cost", result.limits, LIMIT_COLUMNS, ROWS)]
    priced = result.limits is not None or any(len(_paying(table)) for table in (result.caches, result.links))
    return [*blocks, CAVEAT] if priced else blocks


def _on_room(result: Result, caches: pd.DataFrame) -> list[Block]:
    if len(top := _paying(caches)):
        best = top.iloc[0]
        columns = {"node": ("Node", None), "cache": ("Room now", number), "price": ("Worth of one more unit", _worth)}
        return [
            f"Cache room pays most at {best['node']}, where one more unit {_effect(result, best['price'])}.",
            Table.of("Where more cache room pays most", top, columns),
        ]
    if "price" in caches:
        return ["More room in any one cache would not improve the result."]
    if "rent" in caches and "cache" not in caches:
        top = caches[caches["stored"] > 0].nlargest(ROWS, "stored")
        columns = {"node": ("Node", None), "stored": ("Room rented", number), "rent": ("Rent", number)}
        lead = "Room is rented here, so the plan has already weighed each slot against its rent."
        if not len(top):
            return [f"{lead} It rents none."]
        return [f"{lead} It rents most at {top.iloc[0]['node']}.", Table.of("The largest caches to rent", top, columns)]
    return ["The worth of more cache room was not computed in this run."]


def _on_bandwidth(result: Result, links: pd.DataFrame) -> list[Block]:
    columns = {
        "source": ("From", None),
        "target": ("To", None),
        "load": ("Load", number),
        "capacity": ("Capacity now", number),
        "price": ("Worth of one more unit", _worth),
    }
    if len(top := _paying(links)):
        best = top.iloc[0]
        where = f"from {best['source']} to {best['target']}"
        return [
            f"Bandwidth pays most on the link {where}, where one more unit {_effect(result, best['price'])}.",
            Table.of("Where more bandwidth pays most", top, columns),
        ]
    if "price" in links:
        return ["More bandwidth on any one link would not improve the result."]
    if "capacity" in links and result.problem not in ("gain", "fair"):
        lead = "The worth of more bandwidth was not computed in this run."
    else:
        lead = "No link's bandwidth limits this problem, so more of it would not change the result."
    busiest = links[links["load"] > 0].nlargest(1, "load")
    return [lead + "".join(f" The busiest link runs from {s} to {t}." for s, t in busiest[["source", "target"]].values)]


def _paying(table: pd.DataFrame) -> pd.DataFrame:
    """The rows with the highest prices, without those that are only rounding noise."""
    if "price" not in table:
        return table.head(0)
    return table[table["price"] > 1e-7 * table["price"].abs().max()].nlargest(ROWS, "price")


def _worth(price: float) -> str:
    return number(price, 4)


def _effect(result: Result, price: float) -> str:
    return f"{'raises' if result.maximize else 'lowers'} the {result.measure} by about {number(price, 3)}"
