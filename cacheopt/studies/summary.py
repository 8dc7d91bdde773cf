"""A study's table in short: means over the seeds."""

from collections.abc import Sequence

import pandas as pd

from cacheopt.studies.outline import Section
from cacheopt.studies.parameters import PARAMETERS, is_argument
from cacheopt.studies.table import OWN_COLUMNS


def parameter_columns(table: pd.DataFrame) -> list[str]:
    """Those of the user's own functions are known by their place, between the scenario and the seed."""
    names = list(table.columns)
    between = names[names.index("scenario") + 1 : names.index("seed")] if {"scenario", "seed"} <= set(names) else []
    own = set(between) - set(OWN_COLUMNS)
    return [name for name in names if name in own or name in PARAMETERS or is_argument(str(name))]


def varying(table: pd.DataFrame) -> list[str]:
    """The columns that tell the cases apart, other than the seed."""
    names = [*(name for name in ("experiment", "scenario") if name in table), *parameter_columns(table)]
    return [name for name in names if table[name].nunique(dropna=False) > 1]


def case_labels(table: pd.DataFrame, columns: Sequence[str]) -> pd.Series:
    """Such as "fair/geant, alpha = 2" for each row; without columns, its scenario."""

    def spelt(name: str, value: object) -> str:
        text = f"{value:.12g}" if isinstance(value, float) else str(value)
        return text if name in ("experiment", "scenario") else f"{name} = {text}"

    columns = list(columns) or ["scenario"] * ("scenario" in table)
    labels = [
        ", ".join(spelt(name, value) for name, value in zip(columns, row, strict=True) if pd.notna(value))
        for row in table[columns].to_numpy(object)
    ]
    return pd.Series(labels, index=table.index)


def shown_columns(section: Section, rows: pd.DataFrame) -> list[str]:
    return [name for name in section.show or ("gap", "objective") if name in rows and rows[name].notna().any()]


def means(rows: pd.DataFrame, column: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Cases × methods: the mean over the seeds, and whether some seed has no value and is left out of it."""
    labels, methods = case_labels(rows, varying(rows)), rows["method"].unique()
    groups = rows[column].groupby([labels, rows["method"]])
    mean, partial = groups.mean(), (groups.count() < groups.size()) & (groups.count() > 0)
    return (
        mean.unstack().reindex(index=labels.unique(), columns=methods),
        partial.unstack(fill_value=False).reindex(index=labels.unique(), columns=methods),
    )
