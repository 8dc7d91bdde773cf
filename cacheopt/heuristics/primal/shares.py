"""From a relaxation's nearly feasible point to shares of coded copies that keep the limits."""

import numpy as np
from scipy.sparse import csr_array

from cacheopt.arrays import Bools, Floats, sum_by
from cacheopt.program.program import Choices, Program, Role

INSIDE = 1 - 1e-12  # sums in another order must stay within the limit too
DUST = 1e-6  # a share that is so near to 0 is none


def within_limits(program: Program, x: Floats) -> Floats:
    """Shares shrink until they fit. What a request then lacks, it takes from the cheapest option that needs no copy.

    That mends the rows which less of each column mends. The others are left as they turn out.
    """
    columns = program.columns
    x = np.where(columns.pinned, 1.0, np.where(x < DUST, 0.0, x))
    x[(columns.site >= 0) & (x[columns.site] == 0)] = 0.0
    x = _shrunk(program, x, columns.free & (columns.role == Role.COPY), program.hard & ~program.on_traffic)
    return x if program.choices is None else _with_options(program, program.choices, x)


def _with_options(program: Program, choices: Choices, x: Floats) -> Floats:
    options, request, at_copy = slice(choices.first_column, None), choices.request, choices.copy >= 0
    share = np.where(at_copy, np.minimum(x[options], x[choices.copy]), x[options])
    x[options] = share / np.maximum(sum_by(request, share, len(choices.start) - 1), 1.0)[request]
    movable = np.zeros(len(x), dtype=bool)
    movable[options] = at_copy
    x = _shrunk(program, x, movable, program.hard & program.on_traffic)
    lacking = np.maximum(1 - sum_by(request, x[options], len(choices.start) - 1), 0.0)
    fallback = program.completed(np.zeros(len(x), dtype=bool))[options]
    x[options] += np.where(fallback, lacking[request], 0.0)
    return x


def _shrunk(program: Program, x: Floats, movable: Bools, rows: Bools) -> Floats:
    """In each of these rows that is broken, the columns that add to it shrink by one factor."""
    matrix = program.on_columns
    excess = program.base + matrix @ x - program.limit
    broken = np.flatnonzero(rows & (excess > 0))
    adding = csr_array(matrix[broken].maximum(0))
    mass = adding @ np.where(movable, x, 0.0)
    kept = INSIDE * np.maximum(1 - np.divide(excess[broken], mass, out=np.ones(len(mass)), where=mass > 0), 0.0)
    entries, factor = adding.tocoo(), np.ones(len(x))
    np.minimum.at(factor, entries.col[entries.data > 0], kept[entries.row[entries.data > 0]])
    return np.where(movable, factor * x, x)
