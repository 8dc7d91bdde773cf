"""A result's tables boiled down, for the terminal and the page alike."""

import numpy as np
import pandas as pd

from cacheopt.result import Result
from cacheopt.units import step


def best_prices(result: Result, table: pd.DataFrame, rows: int) -> tuple[str, pd.DataFrame]:
    """(a unit such as GB, the caches or links with the highest price for one more of it)."""
    if "price" not in table:
        return "unit", table.head(0)
    top = table[table["price"] > 1e-7 * table["price"].abs().max()].nlargest(rows, "price")
    quantity, columns = ("size", ["cache", "stored"]) if "node" in table else ("load", ["capacity", "load"])
    amounts = table.reindex(columns=columns).replace([0, np.inf], np.nan).median().dropna()
    per, size = step(amounts.iloc[0] if len(amounts) else 1.0, result.units.get(quantity))
    return per, top.assign(price=top["price"] * size)


def changes_by_node(changes: pd.DataFrame) -> pd.DataFrame:
    """node, fetch, fetch_size, drop, drop_size; the most fetched first. A sum is NaN if any of its sizes is."""
    columns = {}
    for action in ("fetch", "drop"):
        columns[action] = changes["action"] == action
        columns[f"{action}_size"] = changes["size"].where(columns[action], 0.0)
    table = pd.DataFrame(columns)
    sums = table.groupby(changes["node"], sort=False).sum()
    sums = sums.mask(table.isna().groupby(changes["node"], sort=False).any())
    return sums.sort_values("fetch_size", ascending=False, kind="stable").reset_index()


def size_in_words(result: Result, size: float) -> str:
    """A file that nobody has requested has no known size."""
    return "unknown" if np.isnan(size) else result.spelt(size, "size", 4)
