"""Refuse work that cannot fit in memory before it starts."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from cacheopt.errors import UnsupportedError

NEGLIGIBLE = 50e6  # bytes
CGROUPS = Path("/sys/fs/cgroup")


class TooLarge(UnsupportedError):
    """The work would need more memory than there is."""


def require_memory(needed: float, what: str, advice: str = "") -> None:
    if needed > NEGLIGIBLE and needed > (free := free_bytes()):
        raise TooLarge(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB are free{advice}"
        )


def free_bytes() -> float:
    """The least of what the machine, its control groups and `ulimit -v` leave to this process."""
    import psutil

    process = psutil.Process()
    mine, free = process.memory_info(), [float(psutil.virtual_memory().available)]
    for folder, limit_file in _cgroups():
        with suppress(OSError, ValueError):  # absent, or "max"
            free.append(int((folder / limit_file).read_text()) - max(mine.rss, _in_use(folder)))
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        free.append(limit - mine.vms)
    return max(min(free), 0.0)


def _cgroups() -> Iterator[tuple[Path, str]]:
    """(folder, the file of its limit) of this process's groups and all above: Slurm and systemd set theirs there."""
    lines = ["0::/", "1:memory:/"]  # a container sees its own group as the root
    with suppress(OSError):
        lines += Path("/proc/self/cgroup").read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines if line.count(":") > 1):
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            if not controllers:
                yield CGROUPS / group, "memory.max"
            elif "memory" in controllers.split(","):
                yield CGROUPS / "memory" / group, "memory.limit_in_bytes"


def _in_use(folder: Path) -> int:
    """By all of the group's processes, without cached files, which give way."""
    with suppress(OSError):
        if found := re.search(r"^(?:anon|total_rss) (\d+)", (folder / "memory.stat").read_text(), re.MULTILINE):
            return int(found[1])
    return 0
