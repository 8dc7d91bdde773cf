"""A compiled model whose linear program grows tighter, cut by cut."""

import numpy as np
from scipy.sparse import csr_array

from cacheopt.arrays import Bools, Floats, Ints
from cacheopt.solvers.compile import Compiled
from cacheopt.solvers.epigraph import Family, families

FIRST_POINTS = (0.0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95)  # as shares of the argument's range
NEARBY = (1, 2, 4, 7, 11, 16, 24)  # in tangent spacings
STEEPEST = 10.0  # a cut lifts the objective by at most this many spans
RESOLUTION = 1e-6  # in a column's units: a smaller violation is within the solver's tolerance


class CuttingPlanes:
    def __init__(self, compiled: Compiled) -> None:
        self.compiled = compiled
        self.program = program = compiled.program
        self.families = families(compiled.epigraphs)
        self.span: float | None = None
        for family in self.families:
            program.lower[family.t] = compiled.declared[0][family.t] = family.floor()
            width = family.high - family.low
            inside = np.abs([family.support(family.low + share * width)[0] for share in (0.25, 0.5, 0.75)])
            program.unit[family.t] = np.where(inside.max(axis=0) > 0, inside.max(axis=0), 1.0)
            everyone = np.ones(len(family.t), dtype=bool)
            self._add_lines(family, [(family.low + share * width, everyone) for share in (*FIRST_POINTS, 1.0)])

    @property
    def doubts(self) -> list[str]:
        """The places in the model that cuts cannot describe exactly."""
        unproven = [family.where for family in self.families if not family.convex]
        return list(dict.fromkeys(unproven + self.compiled.products))

    @property
    def only_objective(self) -> bool:
        """Every curve is a term of the objective, so any point of the program satisfies the constraints."""
        return all((self.program.cost[family.t] > 0).all() for family in self.families)

    def set_span(self, *values: float | None) -> None:
        """Scale to the size of the objective, as the smallest of these estimates of the optimum has it."""
        floor = self.program.box_bound()
        sizes = [
            max(abs(value), value - floor if np.isfinite(floor) else 0.0)
            for value in values
            if value is not None and np.isfinite(value)
        ]
        if not any(sizes):
            return
        self.span = min(size for size in sizes if size)
        for family in self.families:
            scored = family.t[self.program.cost[family.t] > 0]
            self.program.unit[scored] = self.span / 1000 / self.program.cost[scored]

    def cut_off(self, value: float) -> None:
        """Narrow columns to what a point at least as good as `value` allows, where that changes their scale."""
        program = self.program
        slack = 2 * (value - program.box_bound()) + 1e3 * program.rounding_noise()
        if 0 < slack < np.inf:
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                reach = slack / program.cost
                narrowed = (program.cost > 0) & (1e3 * reach < program.upper - program.lower)
            narrowed &= np.isnan(program.unit) & ~program.integer & (program.lower == 0)
            program.upper[narrowed] = reach[narrowed]

    def lifted(self, point: Floats) -> Floats:
        """The point with every t on its curve's convex underestimate."""
        point = point.copy()
        for family in self.families:
            point[family.t] = family.support(family.argument(point))[0]
        return point

    def value(self, point: Floats) -> float:
        scored = self.program.cost != 0
        return float(self.program.cost[scored] @ self.lifted(point)[scored]) + self.program.offset

    def separate(self, point: Floats) -> int:
        """Cut off the point where it lies below a curve; count the cuts."""
        count = 0
        for family in self.families:
            at, t, unit = family.argument(point), point[family.t], self.program.unit[family.t]
            violated = ~(family.support(at)[0] - t <= RESOLUTION * unit)
            self._add_lines(family, [(_retreat(family, at, t + 1000 * STEEPEST * unit), violated)])
            count += int(violated.sum())
        return count

    def surround(self, point: Floats, error: float) -> None:
        """Add tangents on both sides of the point, where integer solutions will fall.

        The nearest are spaced so that, between them, all curves together are off by `error` spans.
        """
        count = sum(len(family.t) for family in self.families)
        for family in (family for family in self.families if family.convex):
            at, allowed = family.argument(point), 1000 * self.program.unit[family.t] * error / count
            with np.errstate(divide="ignore", invalid="ignore"):
                spacing = np.sqrt(4 * allowed / family.curve.taylor(at, 2)[2])
            nearby = [at + side * steps * spacing for steps in NEARBY for side in (-1, 1)]
            self._add_lines(family, [(near, (near > family.low) & (near < family.high)) for near in nearby])

    def separate_covers(self, point: Floats) -> int:
        """Cut off a binary point that overfills a row of binaries by less than the solver's tolerance."""
        program, count = self.program, 0
        binary = program.integer & (program.lower >= 0) & (program.upper <= 1)
        held = np.where(binary, np.round(point), 0.0)
        for row in np.flatnonzero(program.matrix @ held > program.row_upper + 1e-13 * np.abs(program.row_upper)):
            entries = slice(program.matrix.indptr[row], program.matrix.indptr[row + 1])
            columns = program.matrix.indices[entries]
            if binary[columns].all() and (program.matrix.data[entries] >= 0).all():
                self.exclude(columns[held[columns] == 1], point)
                count += 1
        return count

    def exclude(self, columns: Ints, point: Floats) -> None:
        """Forbid these binary columns to take together the values that they have at the point."""
        ones = point[columns] > 0.5
        row = csr_array((np.where(ones, 1.0, -1.0), columns, [0, len(columns)]), shape=(1, len(point)))
        self.program.add_rows(row, np.array([-np.inf]), np.array([ones.sum() - 1.0]))

    def _add_lines(self, family: Family, lines: list[tuple[Floats, Bools]]) -> None:
        member = np.concatenate([np.flatnonzero(wanted) for _, wanted in lines])
        at = np.concatenate([points[wanted] for points, wanted in lines])
        height, slope = family.support(at)
        with np.errstate(invalid="ignore", over="ignore"):
            intercept = height - slope * at
            # Next to a pole the two parts cancel, so allow for their rounding.
            intercept -= 1e-15 * (np.abs(height) + np.abs(slope * at))
        usable = np.isfinite(intercept)
        member, slope, intercept = member[usable], slope[usable], intercept[usable]
        if not len(member):
            return
        rows = np.tile(np.arange(len(member)), 2)
        columns = np.concatenate((family.t[member], family.z[member]))
        values = np.concatenate((np.ones(len(member)), -slope * family.factor[member]))
        matrix = csr_array((values, (rows, columns)), shape=(len(member), len(self.program.cost)))
        self.program.add_rows(matrix, intercept, np.full(len(member), np.inf))


def _retreat(family: Family, at: Floats, ceiling: Floats) -> Floats:
    """Move downhill from arguments where the curve is above the ceiling or upright.

    The tangent there still cuts off the point, and the solver can represent its slope.
    """
    height, slope = family.support(at)
    upright = ~np.isfinite(slope)
    at = np.where(upright, at + 1e-9 * ((family.low + family.high) / 2 - at), at)
    height, slope = family.support(at) if upright.any() else (height, slope)
    steep = height > ceiling
    if not steep.any():
        return at
    above, below = at, np.where(slope > 0, family.low, np.asarray(family.high))
    for _ in range(40):
        middle = (above + below) / 2
        middle_height, middle_slope = family.support(middle)
        high = (middle_height > ceiling) & (middle_slope * slope > 0)
        above, below = np.where(high, middle, above), np.where(high, below, middle)
    return np.where(steep, above, at)
