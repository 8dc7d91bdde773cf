"""`cacheopt report`."""

from pathlib import Path
from typing import Annotated

import typer

from cacheopt.cli import console


def report(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="The folder of a result or of a study.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: report.html in that folder.", show_default=False)
    ] = None,
) -> None:
    """Write one self-contained HTML page on a result or a study."""
    from cacheopt.report.write import write_report

    out = out or (folder.parent if folder.is_file() else folder) / "report.html"
    write_report(folder, out)
    if out.is_file():  # not when the page itself went to a pipe
        console.say(f"written to {out}")
