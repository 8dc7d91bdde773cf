"""`cacheopt generate`."""

from pathlib import Path
from typing import Annotated

import typer

from cacheopt.cli import source


def generate(scenario: str, out: Annotated[Path, typer.Option()], seed: int = 0) -> None:
    """Write a scenario as an instance folder."""
    from cacheopt.io import write

    write(source.load_instance(scenario, seed), out)
