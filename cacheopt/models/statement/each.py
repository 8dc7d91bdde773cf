"""A cost that is a sum over the links, the nodes or the requests: the structure that the papers' methods ask for."""

from dataclasses import dataclass, replace

import numpy as np

from cacheopt.arrays import Floats, sum_by
from cacheopt.backends.expressions.curve import VARIABLE, Curve
from cacheopt.evaluation import quantities
from cacheopt.instance import Instance
from cacheopt.models.statement.curves import ABOVE_THE_DOMAIN, Curves, Queue
from cacheopt.models.statement.forms import Forms
from cacheopt.models.statement.score import Score


@dataclass(frozen=True, eq=False)
class CostOfEach:
    """Σ_k weight_k × curve(scale_k × amount_k). Where the level scale × amount passes `top`, it is infinite."""

    curve: Curve
    scale: Floats
    weight: Floats
    top: float = np.inf
    queue: Queue | None = None

    @staticmethod
    def linear(prices: Floats) -> "CostOfEach":
        return CostOfEach(Curve(VARIABLE), np.ones(len(prices)), prices)

    def costs(self, amount: Floats) -> Floats:
        level = self.scale * amount
        with np.errstate(invalid="ignore"):
            costs = np.where(self.weight != 0, self.weight * self.curve(level), 0.0)
        return np.where(level > self.top + ABOVE_THE_DOMAIN, np.inf, costs)

    def slopes(self, amount: Floats) -> Floats:
        return self.weight * self.scale * self.curve.slope(np.minimum(self.scale * amount, self.top))

    @property
    def most(self) -> Floats:
        """The amount up to which each cost is finite."""
        return np.divide(self.top, self.scale, out=np.full(len(self.scale), np.inf), where=self.scale > 0)


def separated(cost: Score, net: Instance, name: str) -> tuple[list[CostOfEach], Score]:
    """(the parts of a cost that are a sum over the entries of this quantity, the rest of it)."""
    count = quantities.count(net, name)
    found, other_terms, other_atoms = [], {}, []
    for quantity, terms in cost.linear.terms.items():
        if quantity.name == name:
            found.append(CostOfEach.linear(sum_by(terms.number, terms.factor, count)))
        elif (quantity.name, name) == ("total_cost", "link_load"):
            found.append(CostOfEach.linear(terms.factor[0] * net.link_cost))
        else:
            other_terms[quantity] = terms
    for atom in cost.atoms:
        if isinstance(atom, Curves) and (each := _of_curves(atom, name, count)) is not None:
            found.append(each)
        else:
            other_atoms.append(atom)
    return found, replace(cost, linear=Forms(cost.linear.constant, other_terms), atoms=tuple(other_atoms))


def _of_curves(curves: Curves, name: str, count: int) -> CostOfEach | None:
    quantity, domain = curves.quantity, curves.domain
    if quantity is None or quantity.name != name or len(curves.argument) != count or curves.argument.constant.any():
        return None
    terms = curves.argument.terms[quantity]
    if not np.array_equal(terms.row, terms.number) or (terms.factor < 0).any() or (domain and domain.least > 0):
        return None
    scale = sum_by(terms.number, terms.factor, count)
    top = np.inf if domain is None else domain.most
    return CostOfEach(curves.function.curve, scale, curves.factor * curves.weight, top, curves.function.queue)
