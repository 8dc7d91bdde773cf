"""What an objective and a constraint have to provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Self

from cacheopt.arrays import Floats
from cacheopt.errors import InputError, require_number
from cacheopt.evaluation import Limit, PackingLimits, SolutionSpace, SupermodularCost, Traffic
from cacheopt.instance import Instance, Placement
from cacheopt.models.core.copies import Core


class Part:
    per_request = False  # it reads m.cost, m.gain or m.hit
    needs: tuple[str, ...] = ()  # of m.open and m.served
    wants_misses = False  # a request that passes a copy could help it
    prefers_cheapest = False  # it is never better off if a request takes a dearer option

    def in_case(self, number: int, net: Instance) -> Self:
        """The part as it applies to one scenario or period, whose instance is `net`."""
        return self

    def check(self, space: SolutionSpace) -> None:
        """Raise InputError if the part makes no sense in this problem."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Constraint(Part, ABC):
    on_copies = False  # it reads only m.x, m.stored and m.copies, so whole copies keep to it exactly
    limits_room = False  # more copies never help, so the whole ones among probabilities keep to it exactly too

    def __init_subclass__(cls) -> None:
        cls.prefers_cheapest |= cls.on_copies

    @abstractmethod
    def limits(self, net: Instance, m: Any) -> Iterator[Limit]:
        """`m` is the Pyomo model, or a solution's numbers under the same names."""

    def known_plan(self, net: Instance) -> Placement | None:
        """A placement that keeps this constraint, and that a search may begin from."""
        return None

    def restrict(self, net: Instance, packing: PackingLimits) -> bool:
        """Write this constraint into `packing`; return False if that cannot express all of it."""
        return False


class Objective(Part):
    maximize: bool
    measure: str  # in words
    quantity = ""  # whose unit it has, as cacheopt.units names them
    admits = False  # it makes the admitted rates decisions

    def express(self, core: Core) -> Any:
        """The Pyomo expression."""
        raise NotImplementedError

    def value(self, traffic: Traffic) -> float:
        """The same in NumPy."""
        raise NotImplementedError

    def magnitude(self, traffic: Traffic, value: float) -> float:
        """The size of the parts that may cancel in the value."""
        return abs(value)

    def centred(self, space: SolutionSpace) -> tuple["Objective", float]:
        """(the objective without a part that no solution changes, that part)."""
        return self, 0.0

    def ideal(self, space: SolutionSpace) -> float | None:
        """A value that no solution beats, found without a solver."""
        return None

    def monotone(self, space: SolutionSpace) -> bool:
        """Whether it is proven that more misses never improve the objective."""
        return True

    def faults(self, traffic: Traffic) -> list[str]:
        """Why the objective has no finite value on this traffic."""
        return []

    def details(self, traffic: Traffic) -> dict[str, float]:
        return {}

    def hop_costs(self, net: Instance) -> Floats | None:
        """c ≥ 0 such that an integer placement is Σ c·miss worse than one that catches everything, if any."""
        return None

    def supermodular(self, net: Instance) -> SupermodularCost | None:
        """The objective as a supermodular cost, up to sign and a constant, if it is one."""
        costs = self.hop_costs(net)
        return None if costs is None else SupermodularCost.of_hop_costs(costs)

    def terms(self) -> list[tuple[float, "Objective"]]:
        """Signed weights and the plain objectives that this one adds up."""
        return [(1.0, self)]

    def __add__(self, other: "Objective") -> "Objective":
        return Sum(self.terms() + other.terms()) if isinstance(other, Objective) else NotImplemented

    def __sub__(self, other: "Objective") -> "Objective":
        if not isinstance(other, Objective):
            return NotImplemented
        return Sum(self.terms() + [(-weight, term) for weight, term in other.terms()])

    def __mul__(self, factor: float) -> "Objective":
        require_number("an objective's weight", factor, least=1e-300)
        return Sum([(factor * weight, term) for weight, term in self.terms()])

    __rmul__ = __mul__


class Sum(Objective):
    """Costs add to costs and benefits to benefits; one kind is subtracted from the other."""

    def __init__(self, terms: list[tuple[float, Objective]]) -> None:
        self._terms = terms
        self.maximize = terms[0][1].maximize
        for weight, term in terms:
            if (weight > 0) != (term.maximize == self.maximize):
                wanted = "add" if weight < 0 else "subtract"
                raise InputError(f"{term!r} pulls the other way from {terms[0][1]!r} as written; {wanted} it")
        self.measure = self._spelt(lambda term: term.measure)
        self.quantity = terms[0][1].quantity if terms[0][0] == 1 else ""  # weights bring the others to its unit
        self.admits = any(term.admits for _, term in terms)
        self.per_request = any(term.per_request for _, term in terms)

    def _spelt(self, name: Callable[[Objective], str]) -> str:
        words = [
            f"{'+' if weight > 0 else '-'} {'' if abs(weight) == 1 else f'{abs(weight):g} * '}{name(term)}"
            for weight, term in self._terms
        ]
        return " ".join(words).removeprefix("+ ")

    def __repr__(self) -> str:
        return self._spelt(repr)

    def terms(self) -> list[tuple[float, Objective]]:
        return list(self._terms)

    def check(self, space: SolutionSpace) -> None:
        for _, term in self._terms:
            term.check(space)

    def value(self, traffic: Traffic) -> float:
        return sum(weight * term.value(traffic) for weight, term in self._terms)

    def ideal(self, space: SolutionSpace) -> float | None:
        ideals = [(weight, term.ideal(space)) for weight, term in self._terms]
        known = [weight * ideal for weight, ideal in ideals if ideal is not None]
        return sum(known) if len(known) == len(ideals) else None

    def monotone(self, space: SolutionSpace) -> bool:
        return all(term.monotone(space) for _, term in self._terms)

    def faults(self, traffic: Traffic) -> list[str]:
        return [fault for _, term in self._terms for fault in term.faults(traffic)]
