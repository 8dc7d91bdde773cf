"""A scaled LP in the verifier's terms: a row is a form of quantities, and a column adds amounts to quantities."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from cacheopt.arrays import Floats
from cacheopt.backends.growing import Entries, GrowingLp, Vertex
from cacheopt.certificates.verify import CONSTANT, ZERO, Form, Quantity


class Bounded(NamedTuple):
    """form ≤ most, or form = most."""

    form: Form
    most: Decimal = ZERO
    is_equation: bool = False


class Matrix:
    """Each row is divided by its largest entry. What it returns is in the units of the quantities."""

    def __init__(self) -> None:
        self.lp = GrowingLp()
        self.width = 0
        self.row_scale: list[float] = []
        self._columns_of: dict[Quantity, Entries] = defaultdict(dict)
        self._rows_of: dict[Quantity, Entries] = defaultdict(dict)

    def add_columns(self, columns: Sequence[Mapping[Quantity, Decimal]]) -> range:
        entries = []
        for column, amounts in enumerate(columns, self.width):
            entries.append(_product(amounts, self._rows_of))
            for quantity, amount in amounts.items():
                self._columns_of[quantity][column] = float(amount)
        return self._append(entries)

    def add_excesses(self, rows: Sequence[int], sign: float) -> range:
        """A column for each of these rows, which is in no other."""
        return self._append([{row: sign} for row in rows])

    def _append(self, entries: list[Entries]) -> range:
        self.lp.add_columns(entries)
        self.width += len(entries)
        return range(self.width - len(entries), self.width)

    def add_rows(self, rows: Sequence[Bounded]) -> range:
        first, scaled, sides = len(self.row_scale), [], []
        for number, row in enumerate(rows, first):
            entries = _product(row.form, self._columns_of)
            side = float(row.most - row.form.get(CONSTANT, ZERO))
            scale = max(map(abs, entries.values()), default=0.0) or abs(side) or 1.0
            self.row_scale.append(scale)
            scaled.append({column: entry / scale for column, entry in entries.items()})
            sides.append(side / scale)
            for quantity, factor in row.form.items():
                self._rows_of[quantity][number] = float(factor) / scale
        upper = np.array(sides)
        self.lp.add_rows(scaled, np.where([row.is_equation for row in rows], upper, -np.inf), upper)
        return range(first, len(self.row_scale))

    def value(self, form: Form, values: Floats) -> float:
        return sum(entry * values[column] for column, entry in _product(form, self._columns_of).items())

    def price(self, amounts: Mapping[Quantity, Decimal], vertex: Vertex) -> float:
        """What the rows charge for these amounts, in the units of the LP's costs."""
        return -sum(entry * vertex.duals[row] for row, entry in _product(amounts, self._rows_of).items())

    def row_prices(self, vertex: Vertex) -> Floats:
        """For a unit of each row's form."""
        return -vertex.duals / np.array(self.row_scale[: len(vertex.duals)])


def _product(factors: Mapping[Quantity, Decimal], entries_of: Mapping[Quantity, Entries]) -> Entries:
    found: Entries = defaultdict(float)
    for quantity, factor in factors.items():
        if quantity in entries_of:
            times = float(factor)
            for place, entry in entries_of[quantity].items():
                found[place] += times * entry
    return found
