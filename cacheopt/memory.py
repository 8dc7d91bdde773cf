"""Refuse work that cannot fit in memory before it starts."""

from contextlib import suppress
from pathlib import Path

from cacheopt.errors import UnsupportedError

NEGLIGIBLE = 50e6  # bytes
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLarge(UnsupportedError):
    """The work would need more memory than there is."""


def require_memory(needed: float, what: str, advice: str = "") -> None:
    if needed > NEGLIGIBLE and needed > (free := free_bytes()):
        raise TooLarge(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB are free{advice}"
        )


def free_bytes() -> float:
    """The least of what the machine, a container and `ulimit -v` leave to this process."""
    import psutil

    process = psutil.Process()
    mine, free = process.memory_info(), [float(psutil.virtual_memory().available)]
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # absent, or "max"
            free.append(int(Path(path).read_text()) - mine.rss)
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        free.append(limit - mine.vms)
    return max(min(free), 0.0)
