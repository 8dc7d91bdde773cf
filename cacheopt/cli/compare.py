"""`cacheopt compare`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cacheopt.cli import console
from cacheopt.cli.options import InstanceOptions, Json, ProblemOptions, SearchOptions, grouped
from cacheopt.cli.progress import live_progress
from cacheopt.settings import named_options

if TYPE_CHECKING:
    import pandas as pd

FORMATS = {"objective": "{:,.8g}", "gap": "{:.3%}", "ratio": "{:.4f}", "guarantee": "{:.3f}", "seconds": "{:.2f}"}


@grouped
def compare(
    source: InstanceOptions,
    variant: ProblemOptions,
    search: SearchOptions,
    methods: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Methods, and policies such as lru. Default: all methods that serve the problem. "
            "Options follow a name: gcfw:steps=500.",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the table to this CSV file.")] = None,
    json: Json = False,
) -> None:
    """Run several methods or online policies and measure each against the best bound."""
    import cacheopt as co
    from cacheopt.io import write_table

    source.guard(out, variant.problem, folder=False)
    problem = variant.on(source.load())
    chosen = [named_options(entry, "a method's option") for entry in (methods or "").split(",") if entry.strip()]
    with live_progress() as progress:
        keywords: dict[str, Any] = search.keywords() | {"time_limit": search.time_limit}
        table = co.compare(problem, chosen or None, seed=source.seed, progress=progress, **keywords)
    if json:
        console.print_json([{key: _known(value) for key, value in row.items()} for row in table.to_dict("records")])
    else:
        _print(table, f"{problem.name} on {problem.instance.name}: {problem.objective.measure}")
    if out is not None:
        write_table(table, out)
    if table.attrs["interrupted"]:
        raise typer.Exit(console.INTERRUPTED)
    if table["objective"].isna().all():
        raise typer.Exit(console.INFEASIBLE if (table["status"] == "infeasible").any() else console.NO_SOLUTION)


def _known(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _print(table: "pd.DataFrame", title: str) -> None:
    records = table.to_dict("records")
    bound = _known(records[0]["bound"])
    rows = [
        [
            row["method"],
            row["status"],
            *("-" if _known(row[key]) is None else text.format(row[key]) for key, text in FORMATS.items()),
        ]
        for row in records
    ]
    side = "at most" if table.attrs["maximize"] else "at least"
    title += "" if bound is None else f", {side} {bound:,.8g}"
    console.print_table(title, ["method", "status", *FORMATS], rows, text_columns=2)
    for row in records:
        cut_short = row["reason"] in ("time limit", "interrupted")
        if _known(row["objective"]) is None or cut_short or row["status"] == "simulated":
            console.say(f"{row['method']}: {row['reason']}")
