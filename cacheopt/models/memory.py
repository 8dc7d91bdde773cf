"""Refuse work that cannot fit in memory before it starts."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from cacheopt.errors import UnsupportedError

if TYPE_CHECKING:
    from cacheopt.models.problem import Problem

NEGLIGIBLE = 50e6  # bytes
# Peak bytes of the Pyomo model, its matrix and the solver's copies, measured by benchmarks/scale.py.
PER_HOP, PER_FLOW = 4_000, 2_000
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLarge(UnsupportedError):
    """The work would need more memory than there is."""


def model_bytes(problem: "Problem", form: str) -> float:
    """An estimate of what it takes to build and solve the problem's model."""
    net = problem.instance
    if problem.routing == "fixed":
        return float(PER_HOP * len(net.paths))
    from cacheopt.models.ways import Commodities

    flows = len(net.items) if form == "product" else len(Commodities.of(net))
    return float(PER_FLOW * flows * (len(net.link_source) + len(net.nodes)))


def require_memory_for_model(problem: "Problem", form: str) -> None:
    require_memory(model_bytes(problem, form), "the full model", "; `decomposition` and `greedy` need far less")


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
