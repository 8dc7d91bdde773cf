"""The memory that a problem's full model takes."""

from collections.abc import Iterable

from cacheopt.evaluation import Commodities, SolutionSpace
from cacheopt.memory import free_bytes as free_bytes  # release 0.1.0 has it here
from cacheopt.memory import require_memory

# Peak bytes of the Pyomo model, its matrix and the solver's copies, measured by benchmarks/scale.py.
PER_HOP = 4_000
PER_FLOW = 2_000


def model_terms(space: SolutionSpace, form: str) -> float:
    """The number of hops, options or flows, which is what the model's size grows with."""
    net = space.instance
    if space.has_one_path:
        return len(net.paths)
    if space.has_options:
        return space.route_options.total(space.cheapest_is_best)
    flows = len(net.items) if form == "product" else len(Commodities.of(net))
    return flows * (len(net.link_source) + len(net.nodes))


def model_bytes(space: SolutionSpace, form: str) -> float:
    """An estimate of what it takes to build and solve the problem's model."""
    return float((PER_FLOW if space.routing == "free" else PER_HOP) * model_terms(space, form))


def require_memory_for_model(spaces: Iterable[SolutionSpace], form: str, advice: str = "") -> None:
    require_memory(sum(model_bytes(space, form) for space in spaces), "the full model", advice)
