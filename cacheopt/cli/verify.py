"""`cacheopt verify`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from cacheopt.cli import console
from cacheopt.cli.options import InstanceOptions, Json, grouped


@grouped
def verify(
    source: InstanceOptions,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result that was written with --certificate.")],
    json: Json = False,
) -> None:
    """Check a result and its certificate in exact arithmetic, without a solver."""
    import cacheopt as co

    verdict = co.verify(source.load(), folder)
    if json:
        console.print_json(asdict(verdict))
    else:
        figures = [
            (name, f"{value:,.10g}") for name in ("objective", "bound") if (value := getattr(verdict, name)) is not None
        ]
        facts = [("problem", verdict.problem)] if verdict.problem else []
        facts += [("status", "proven to have no solution")] if verdict.infeasible else figures
        facts += [] if verdict.gap is None else [("gap", f"{verdict.gap:.4%}")]
        console.print_facts("verified" if verdict.verified else f"not verified: {verdict.reason}", facts)
    raise typer.Exit(0 if verdict.verified else console.NOT_VERIFIED)
