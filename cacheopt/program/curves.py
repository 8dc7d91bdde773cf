"""Stated curves in a program: as a cost of each option where they read one request each, and else as smooth rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cacheopt.arrays import Floats, Ints
from cacheopt.evaluation.quantities import Range
from cacheopt.models.parts.own.linear_parts import VARIABLES
from cacheopt.models.statement.curves import Curves
from cacheopt.models.statement.forms import Forms, Quantity
from cacheopt.models.statement.score import Ranges
from cacheopt.program.answers import CostOfOutcome
from cacheopt.program.program import CurveRows, Rows

SHORT_OF_THE_EDGE = 1e-9  # of a range; at the edge of its domain a utility may be upright


@dataclass(frozen=True)
class RangesWithVariables(Ranges):
    variables: Range

    def possible(self, quantity: Quantity, numbers: Ints) -> Range:
        if quantity == VARIABLES:
            return Range(self.variables.low[numbers], self.variables.high[numbers])
        return super().possible(quantity, numbers)


class OutcomeCosts(NamedTuple):
    constant: float  # of the forms that read no request
    cost_of: CostOfOutcome


class SmoothRows(NamedTuple):
    forms: Forms  # their activities
    at: Callable[[slice], CurveRows]  # given their place in the program
    amount: Callable[[Floats], Floats]  # the quantity or the form that an activity stands for


def outcome_costs(curves: Curves, requests: int) -> OutcomeCosts | None:
    """None unless each form reads one request at most, and each request is read by one form at most."""
    [terms] = curves.argument.terms.values()
    if (np.diff(terms.row) == 0).any() or np.bincount(terms.number).max() > 1:
        return None
    form_of, factor_of = np.full(requests, -1), np.zeros(requests)
    form_of[terms.number], factor_of[terms.number] = terms.row, terms.factor

    def cost_of(request: Ints, value: Floats) -> Floats:
        form = form_of[request]
        argument = curves.argument.constant[form] + factor_of[request] * value
        cost = np.where(curves.outside(argument, form), np.inf, curves.heights(argument, form))
        return np.where(form >= 0, cost, 0.0)

    others = np.ones(len(curves.argument), dtype=bool)
    others[terms.row] = False
    constant = curves.heights(curves.argument.constant[others], np.flatnonzero(others)).sum()
    return OutcomeCosts(float(constant), cost_of)


def curve_rows(curves: Curves, ranges: Ranges) -> SmoothRows:
    """argument = scale × activity. The scale is negative for a falling curve, so that every price is positive."""
    shape = curves.shape(ranges)
    falls = shape.falling and not shape.rising
    forms, scale = unscaled(curves)
    if falls:
        forms, scale = -forms, -scale
    ends = [end / scale for end in curves.range(ranges.possible)]
    low, top = np.minimum(*ends), np.maximum(*ends)
    if falls:
        top = top - SHORT_OF_THE_EDGE * (top - low)
    varies = low < top

    def height(activity: Floats, which: Rows) -> Floats:
        return curves.heights(scale[which] * activity, which)

    def gradient(activity: Floats, which: Rows) -> Floats:
        return np.where(varies[which], scale[which] * curves.slopes(scale[which] * activity, which), 0.0)

    def at(rows: slice) -> CurveRows:
        return CurveRows(rows, height, gradient, low, top, rising=shape.rising or falls)

    return SmoothRows(forms, at, np.negative if falls else np.positive)


def unscaled(curves: Curves) -> tuple[Forms, Floats]:
    """(forms, factors) whose products are the arguments. A form of one entry becomes that entry, such as a load."""
    argument, quantity = curves.argument, curves.quantity
    scale = np.ones(len(argument))
    if quantity is None or quantity.name == "gain" or argument.constant.any():
        return argument, scale
    terms = argument.terms[quantity]
    if (np.diff(terms.row) == 0).any() or (terms.factor < 0).any():
        return argument, scale
    scale[terms.row] = terms.factor
    return Forms(argument.constant, {quantity: terms._replace(factor=np.ones(len(terms.row)))}), scale
