"""The studies that come with the package, one a paper."""

from os import PathLike
from pathlib import Path

from cacheopt.errors import InputError, suggestion

FOLDER = Path(__file__).parent / "papers"


def shipped_names() -> list[str]:
    return sorted(file.stem for file in FOLDER.glob("*.toml"))


def study_file(study: str | PathLike[str]) -> Path:
    """An existing file wins over a shipped study of the same name."""
    path, names = Path(study), shipped_names()
    if str(study) in names and not path.is_file():
        return FOLDER / f"{study}.toml"
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a study's .toml file, or one of {', '.join(names)}")
    if not path.exists():
        hint = suggestion(str(study), [*names, *map(str, path.parent.glob("*.toml"))])
        raise InputError(f"{str(study)!r} is no file or shipped study{hint}; those shipped are {', '.join(names)}")
    return path
