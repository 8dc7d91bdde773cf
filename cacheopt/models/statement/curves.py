"""The atom Σ_k weight_k × f(form_k): one function of many linear forms, such as a cost of each link's load."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.backends.expressions.curve import Curve, scaled
from cacheopt.backends.expressions.shape import is_convex, is_increasing
from cacheopt.backends.expressions.tracing import trace
from cacheopt.errors import InputError
from cacheopt.evaluation import Kind
from cacheopt.evaluation.feasibility import PRECISE
from cacheopt.evaluation.quantities import Range
from cacheopt.instance.shortest import TIE
from cacheopt.models.statement.forms import Forms, Quantity
from cacheopt.models.statement.score import Atom, Pull, Ranges, Reading, Score, pulls

ABOVE_THE_DOMAIN = 1e-9  # by so much an argument may pass the top of its domain


class Queue(NamedTuple):
    """The queue whose steady state a function describes. A simulation runs one of this kind."""

    servers: int
    exponential: bool


@dataclass(frozen=True)
class Function:
    """A function of one number, for Pyomo (`apply`) and for arrays and intervals (`curve`)."""

    apply: Callable[[Any], Any]
    curve: Curve
    increasing: bool = False  # by a theorem; otherwise interval arithmetic has to show it
    concave: bool = False  # likewise
    name: Mapping[str, Any] | None = None  # as the verifier of certificates knows it
    queue: Queue | None = None
    alpha: float | None = None  # if it is an α-fair utility

    @staticmethod
    def of(apply: Callable[[Any], Any], what: str, **known: Any) -> "Function":
        return Function(apply, trace(apply, what), **known)


@dataclass(frozen=True)
class Domain:
    """Where the arguments have to stay, and the words for that."""

    kind: Kind
    text: Callable[[int], str]  # of each form
    instead: Callable[[float], str]  # what the argument is, where it does not
    least: float = -np.inf
    most: float = np.inf


class Shape(NamedTuple):
    """What is proven of each term, over the range of the arguments."""

    rising: bool
    falling: bool
    convex: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Curves(Atom):
    function: Function
    argument: Forms
    weight: Floats
    domain: Domain | None = None
    keys: Callable[[], Sequence[object]] | None = field(default=None, repr=False)  # of the forms, in a certificate

    @staticmethod
    def of(function: Function, forms: Any, weights: Any = 1.0, **more: Any) -> Score:
        argument = Forms.of(forms).merged()
        weight = Forms.of(weights, len(argument))
        if weight.terms or not (weight.finite and argument.finite):
            raise InputError("the weights and the coefficients of a sum of curves must be finite numbers")
        match function.curve.tree:
            case ("line", slope, 0.0) if more.get("domain") is None:
                return Score.of(weight @ (slope * argument))
        return Score.of(Curves(function=function, argument=argument, weight=weight.constant, **more))

    @property
    def names(self) -> frozenset[str]:
        return self.argument.names

    @property
    def can_be_minimised(self) -> bool:
        return True

    @property
    def quantity(self) -> Quantity | None:
        """The one quantity that it reads, if there is just one."""
        return next(iter(self.argument.terms)) if len(self.argument.terms) == 1 else None

    def heights(self, argument: Floats, forms: Ints | slice = slice(None)) -> Floats:
        """The terms of these forms at these arguments. Below its domain a term stays as it is at the edge."""
        weight = self.factor * self.weight[forms]
        if self.domain is not None:
            argument = np.maximum(argument, self.domain.least)
        with np.errstate(invalid="ignore"):
            return np.where(weight != 0, weight * self.function.curve(argument), 0.0)

    def slopes(self, argument: Floats, forms: Ints | slice = slice(None)) -> Floats:
        weight = self.factor * self.weight[forms]
        with np.errstate(invalid="ignore"):
            return np.where(weight != 0, weight * self.function.curve.slope(argument), 0.0)

    def outside(self, argument: Floats, forms: Ints | slice = slice(None)) -> Bools:
        """Whether each of these arguments leaves its form's term without a value."""
        if self.domain is None:
            return np.zeros(len(argument), dtype=bool)
        beyond = (argument < self.domain.least) | (argument > self.domain.most + ABOVE_THE_DOMAIN)
        return beyond | ~np.isfinite(self.heights(argument, forms))

    def arguments(self, reading: Reading) -> Floats:
        """Terms that cancel but for rounding come to 0."""
        argument = self.argument.value(reading.values)
        return np.where(np.abs(argument) <= TIE * self.argument.magnitude(reading.values), 0.0, argument)

    def range(self, range_of: Callable[[Quantity, Ints], Range]) -> Range:
        low, high = self.argument.range(range_of)
        if self.domain is None:
            return Range(low, high)
        least, most = self.domain.least, self.domain.most
        return Range(np.clip(low, least, most), np.clip(high, least, most))

    def shape(self, ranges: Ranges) -> Shape:
        weight = self.factor * self.weight
        counted = weight != 0
        if not counted.any():
            return Shape(rising=True, falling=True, convex=True)
        if weight.min() < 0 < weight.max():
            return Shape(rising=False, falling=False, convex=False)
        function, positive = self.function, bool(weight.max() > 0)
        if function.increasing and function.concave and not positive:
            return Shape(rising=False, falling=True, convex=True)
        low, high = self.range(ranges.possible)
        span = float(low[counted].min()), float(high[counted].max())
        curve, opposite = function.curve, Curve(scaled(function.curve.tree, -1.0))
        increasing = function.increasing or is_increasing(curve, *span)
        decreasing = not increasing and is_increasing(opposite, *span)
        if positive:
            return Shape(increasing, decreasing, is_convex(curve, *span))
        return Shape(decreasing, increasing, is_convex(opposite, *span))

    def value(self, reading: Reading) -> float:
        argument = self.arguments(reading)
        if self.domain is not None and (argument > self.domain.most + ABOVE_THE_DOMAIN).any():
            return float(np.copysign(np.inf, self.factor))
        return float(self.heights(argument).sum())

    def magnitude(self, reading: Reading) -> float:
        """A term may be 0 at an argument that a solver gives only roughly. Then its slope says how large it is."""
        argument = self.arguments(reading)
        heights = self.heights(argument)
        with np.errstate(invalid="ignore"):
            moved = float(np.abs(self.heights(argument * (1 - PRECISE)) - heights).sum())
            total = abs(float(heights.sum()))
        return moved / PRECISE if total < moved < np.inf else float(np.abs(heights).sum())

    def faults(self, reading: Reading) -> list[str]:
        if (domain := self.domain) is None:
            return []
        argument = self.arguments(reading)
        outside = np.flatnonzero(self.outside(argument)).tolist()
        return [f"{domain.text(form)}, but {domain.instead(argument[form])}" for form in outside]

    def pulls(self, ranges: Ranges) -> Iterator[Pull]:
        shape, domain = self.shape(ranges), self.domain
        has_floor = domain is not None and domain.least > -np.inf
        has_ceiling = domain is not None and domain.most < np.inf
        return pulls(self.argument, has_floor or not shape.rising, has_ceiling or not shape.falling)

    def least(self, ranges: Ranges) -> float | None:
        shape = self.shape(ranges)
        if not (shape.rising or shape.falling):
            return None
        low, high = self.range(ranges.reachable)
        return float(self.heights(low if shape.rising else high).sum())

    def centred(self, ranges: Ranges) -> tuple[Self, float]:
        """A request that no cache can serve has the utility U(0), which for a large α drowns all the rest."""
        low, high = self.range(ranges.reachable)
        heights = self.heights(low)
        settled = (low == high) & np.isfinite(heights) & (heights != 0)
        return replace(self, weight=np.where(settled, 0.0, self.weight)), float(heights[settled].sum())
