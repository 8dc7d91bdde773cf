"""An experiment's means over the seeds, spelt for the terminal and for the page."""

import pandas as pd

from cacheopt.report.page import MOST_ROWS, Table
from cacheopt.report.text import column_name, spell
from cacheopt.studies.summary import means


def means_table(rows: pd.DataFrame, column: str) -> Table:
    mean, partial = means(rows, column)
    if column == "objective":
        bounds, _ = means(rows.assign(method="bound"), "bound")
        mean = pd.concat([mean, bounds], axis=1)
        partial = pd.concat([partial, bounds.notna() & False], axis=1)
    seeds = rows["seed"].nunique()
    name = column_name(rows, column)
    caption = name[:1].upper() + name[1:] + (f", mean over {seeds:,} seeds" if seeds > 1 else "")
    if partial.any(axis=None):
        caption += " (* without the seeds that have no value)"
    cells = [
        [label, *(spell(column, value) + "*" * bool(star) for value, star in zip(values, stars, strict=True))]
        for label, values, stars in zip(mean.index[:MOST_ROWS], mean.to_numpy(), partial.to_numpy(), strict=False)
    ]
    return Table(caption, ["", *mean.columns], cells, [False, *[True] * mean.shape[1]], len(mean) - len(cells))
