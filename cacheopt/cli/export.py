"""`cacheopt export`."""

from pathlib import Path
from typing import Annotated

import typer

from cacheopt.cli import console
from cacheopt.cli.options import InstanceOptions, ProblemOptions, grouped
from cacheopt.errors import require_choice


@grouped
def export(
    source: InstanceOptions,
    variant: ProblemOptions,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .lp, .mps or .nl, unless --format is given.")],
    file_format: Annotated[str | None, typer.Option("--format", metavar="NAME", help="lp, mps or nl.")] = None,
    relaxed: Annotated[bool, typer.Option("--relaxed", help="The convex relaxation, not the problem itself.")] = False,
) -> None:
    """Write the model, in your units, for another solver."""
    from cacheopt.backends.export import FORMATS, write_model
    from cacheopt.clock import Clock
    from cacheopt.io import atomic_file

    file_format = (file_format or out.suffix.lstrip(".")).lower()
    require_choice("model format", file_format, FORMATS)
    source.guard(out, variant.problem, folder=False)
    problem = variant.on(source.load())
    model = problem.build("relaxed" if relaxed else problem.form, Clock()).m
    with atomic_file(out) as temporary:
        warnings = write_model(model, temporary, file_format)
    for warning in warnings:
        console.warn(f"warning: {warning}")
    console.say(f"written to {out}")
