"""An objective that splits by item once caches and links have prices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cacheopt.arrays import Floats, Ints
from cacheopt.evaluation import SupermodularCost
from cacheopt.instance import Instance
from cacheopt.models.papers.elastic import Rent
from cacheopt.models.papers.fair import FairGain
from cacheopt.models.papers.gain import Gain
from cacheopt.models.parts.constraints import CacheBudget, Copies
from cacheopt.models.parts.hits import Hits
from cacheopt.models.parts.link_cost import STABLE, LinkCost
from cacheopt.models.problem import Problem


@dataclass(frozen=True)
class Separable:
    """The objective as a cost: `constant` less the `hop_costs` saved, or else link costs; and perhaps rents."""

    net: Instance
    constant: float = 0.0
    hop_costs: Floats | None = None
    links: LinkCost | None = None
    link_weight: float = 1.0
    rent: Rent | None = None
    rent_weight: float = 1.0

    @cached_property
    def most_load(self) -> Floats:
        """The load up to which each link is stable."""
        most = np.full(len(self.net.link_cost), np.inf)
        if self.links is not None and self.links.needs_stability:
            scale = self.links.scale(self.net)
            np.divide(STABLE, scale, out=most, where=scale > 0)
        return most

    @cached_property
    def _scale_and_weight(self) -> tuple[Floats, Floats]:
        assert self.links is not None
        return self.links.scale(self.net), self.link_weight * self.links.weight(self.net)

    def link_costs(self, load: Floats, links: Ints | slice = slice(None)) -> Floats:
        """Past stability a cost goes on along its tangent, so that a search can find its way back."""
        assert self.links is not None
        scale, weight = self._scale_and_weight
        level, curve = scale[links] * load, self.links.curve
        if self.links.needs_stability and level.max(initial=0.0) > STABLE:
            stable = np.minimum(level, STABLE)
            return weight[links] * (curve(stable) + curve.slope(stable) * (level - stable))
        return weight[links] * curve(level)

    def link_prices(self, load: Floats) -> Floats:
        if self.links is None:
            return np.zeros(len(load))
        return self.link_weight * self.links.marginal_costs(self.net, load)

    def rents(self, stored: Floats, nodes: Ints | slice | int = slice(None)) -> Floats:
        if self.rent is None:
            return np.zeros(len(stored))
        return self.rent_weight * self.rent.prices(self.net)[nodes] * self.rent.curve(stored)

    def marginal_rents(self, stored: Floats) -> Floats:
        if self.rent is None:
            return np.zeros(len(stored))
        return self.rent_weight * self.rent.marginal_rents(self.net, stored)

    def supermodular(self) -> SupermodularCost:
        """The cost without rents, up to a constant."""
        if self.hop_costs is not None:
            return SupermodularCost.of_hop_costs(self.hop_costs)
        return SupermodularCost(
            self.net.paths.link, self._hop_traffic(), len(self.net.link_cost), False, self.link_costs
        )

    def linearised(self, load: Floats) -> SupermodularCost:
        """The same with each link's cost replaced by its tangent at this load."""
        if self.hop_costs is not None:
            return SupermodularCost.of_hop_costs(self.hop_costs)
        return SupermodularCost.of_hop_costs(self._hop_traffic() * self.link_prices(load)[self.net.paths.link])

    def _hop_traffic(self) -> Floats:
        return np.repeat(self.net.request_traffic, self.net.paths.length)


def separate(problem: Problem) -> Separable | str:
    """The problem's objective in separable form, or the name of what keeps it from having one."""
    net, objective = problem.instance, problem.objective
    if not problem.on_paths:
        return repr(problem.split) if problem.split else f"{problem.routing} routing"
    rents = [(abs(weight), term) for weight, term in objective.terms() if isinstance(term, Rent)]
    others = [(abs(weight), term) for weight, term in objective.terms() if not isinstance(term, Rent)]
    if problem.admits or len(others) != 1 or len(rents) > 1:
        return repr(objective)
    (weight, term), (rent_weight, rent) = others[0], rents[0] if rents else (1.0, None)
    if rent is not None and not rent.convex_and_increasing(problem):
        return f"{rent!r}, which is not proven convex and increasing"
    if isinstance(term, LinkCost):
        if not term.convex_and_increasing(problem):
            return f"{term!r}, which is not proven convex and increasing"
        return Separable(net, links=term, link_weight=weight, rent=rent, rent_weight=rent_weight)
    if not isinstance(term, Gain | Hits | FairGain) or (hop_costs := term.hop_costs(net)) is None:
        return repr(term)
    constant = 0.0
    if isinstance(term, FairGain):
        if term.alpha > 0 and not problem.integer:  # the utility of an expected gain exceeds the expected utility
            return f"{term!r} with a fractional placement"
        constant = -weight * term.at_zero * term.counted(net).sum()
    hop_costs *= weight
    return Separable(net, constant, hop_costs, rent=rent, rent_weight=rent_weight)


def unpriced_limits(problem: Problem) -> list[str]:
    """The constraints that say more than how much each node holds and which copies are pinned or forbidden."""
    beyond = problem.beyond_packing
    return [repr(part) for part in problem.constraints if part in beyond or isinstance(part, CacheBudget | Copies)]
