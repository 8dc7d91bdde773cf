"""Replace files so that a failure or Ctrl-C leaves the old ones."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_file(path: str | Path) -> Iterator[Path]:
    """A temporary path with the same name, which replaces `path` if the block succeeds."""
    if is_stream(Path(path)):
        with tempfile.TemporaryDirectory() as name:
            yield Path(name, Path(path).name)
            with Path(name, Path(path).name).open("rb") as source, Path(path).open("wb") as sink:
                shutil.copyfileobj(source, sink)
        return
    target = Path(path).resolve()
    with _scratch(target.parent) as scratch:
        yield scratch / Path(path).name
        (scratch / Path(path).name).replace(target)


def is_stream(path: Path) -> bool:
    """A device or a pipe is written to, never replaced."""
    return path.is_char_device() or path.is_fifo()


@contextmanager
def atomic_folder(path: str | Path, *, remove: Iterable[str] = (), last: str = "") -> Iterator[Path]:
    """A temporary folder whose files move to `path` if the block succeeds.

    Files named in `remove` go, other files stay. The file `last` leaves first and arrives last, so
    whoever finds it finds a complete set.
    """
    target = Path(path).resolve()
    with _scratch(target if target.is_dir() else target.parent) as scratch:
        new, old = scratch / "new", scratch / "old"
        new.mkdir()
        yield new
        if not target.exists():
            new.rename(target)
            return
        old.mkdir()
        arriving = sorted((file.name for file in new.iterdir()), key=lambda name: name == last)
        leaving = sorted({*arriving, *remove}, key=lambda name: name != last)
        moves = [(target / name, old / name) for name in leaving if (target / name).is_file()]
        _move_all(moves + [(new / name, target / name) for name in arriving])


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        raise


@contextmanager
def _scratch(parent: Path) -> Iterator[Path]:
    """A hidden folder on the target's file system, where a rename is atomic."""
    parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".cacheopt-", dir=parent) as name:
        yield Path(name)
