"""Gather the pages in build/website/pages, and build them strictly into build/website/html."""

import shutil
import subprocess
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from website import command_reference, python_reference
from website.manual import ROOT, SiteError, linked_files, manual_pages
from website.mathematics import with_mathml

HERE = Path(__file__).parent
CONFIGURATION = HERE / "zensical.toml"
BUILD = ROOT / "build" / "website"


def gather(target: Path) -> None:
    """Each file keeps its place in the repository, so that the same links work there and here."""
    linked = [file for page in manual_pages() for file in linked_files(page)]
    files = {file.relative_to(ROOT).as_posix(): file for file in (*manual_pages(), *linked)}
    pages = {name: file.read_text(encoding="utf-8") for name, file in files.items() if file.suffix == ".md"}
    pages |= {"reference/python.md": python_reference.page(), "reference/commands.md": command_reference.page()}
    require_navigation(set(pages))
    for name in files | pages:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        if name in pages:
            (target / name).write_text(with_mathml(pages[name], name), encoding="utf-8")
        else:
            shutil.copy(files[name], target / name)
    shutil.copy(HERE / "style.css", target)


def require_navigation(pages: set[str]) -> None:
    listed = set(_leaves(tomllib.loads(CONFIGURATION.read_text(encoding="utf-8"))["project"]["nav"]))
    nav = f"`nav` in {CONFIGURATION.relative_to(ROOT)}"
    faults = [f"{page} is missing from the navigation; add it to {nav}" for page in sorted(pages - listed)]
    faults += [f"{page} does not exist; remove it from {nav}" for page in sorted(listed - pages)]
    if faults:
        raise SiteError("\n".join(faults))


def _leaves(entry: Any) -> Iterator[str]:
    if isinstance(entry, str):
        yield entry
        return
    for inner in entry.values() if isinstance(entry, dict) else entry:
        yield from _leaves(inner)


def main() -> None:
    shutil.rmtree(BUILD, ignore_errors=True)
    try:
        gather(BUILD / "pages")
    except SiteError as error:
        sys.exit(str(error))
    shutil.copy(CONFIGURATION, BUILD)
    if code := subprocess.run([sys.executable, "-m", "zensical", "build", "--strict"], cwd=BUILD).returncode:
        sys.exit(code)
    print(f"To read it: python -m http.server --bind 127.0.0.1 --directory {(BUILD / 'html').relative_to(ROOT)}")


if __name__ == "__main__":
    main()
