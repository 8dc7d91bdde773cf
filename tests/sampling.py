"""Split a test's cases between `make test` and `make test-long`."""

from itertools import product

import pytest


def seeds(count, quick):
    """`count` seeds, of which `make test` runs the first `quick`."""
    return [pytest.param(seed, marks=() if seed < quick else pytest.mark.long) for seed in range(count)]


def crossed(*axes, laps=1):
    """Every combination. `make test` runs `laps` diagonals, each of which has every value of every axis."""
    axes = [list(axis) for axis in axes]
    longest = max(map(len, axes))
    diagonals = {
        tuple((step + lap * number) % len(axis) for number, axis in enumerate(axes))
        for lap in range(laps)
        for step in range(longest)
    }
    places = product(*(range(len(axis)) for axis in axes))
    return [
        pytest.param(*values, marks=() if place in diagonals else pytest.mark.long)
        for place, values in zip(places, product(*axes), strict=True)
    ]


def long_case(*values):
    """One case that only `make test-long` runs."""
    return pytest.param(*values, marks=pytest.mark.long)
