from itertools import pairwise

import pandas as pd
import pytest

import cacheopt as co


@pytest.fixture(scope="session")
def line():
    """Nodes n0, n1, … with these caches, then the server. `rates` maps items to their rate at n0."""

    def line(caches, rates, *, costs=1.0, sizes=1.0, capacity=None, price=None):
        names = [*(f"n{k}" for k in range(len(caches))), "server"]
        nodes = pd.DataFrame({"node": names, "cache": [*caches, 0]})
        links = pd.DataFrame(pairwise(names), columns=["target", "source"]).assign(cost=costs)
        return co.Instance.from_tables(
            nodes if price is None else nodes.assign(cache_price=price),
            links if capacity is None else links.assign(capacity=capacity),
            pd.DataFrame({"item": list(rates), "server": "server", "size": sizes}),
            pd.DataFrame({"item": list(rates), "node": "n0", "rate": list(rates.values())}),
        )

    return line


@pytest.fixture(scope="session")
def star():
    """Figure 1 of Adaptive Caching Networks."""

    def star(alpha, far):
        return co.Instance.from_tables(
            {"node": ["u", "v", "s1", "s2"], "cache": [0, 1, 0, 0]},
            {"source": ["v", "s1", "s2"], "target": ["u", "v", "v"], "cost": [1, 1, far]},
            {"item": ["1", "2"], "server": ["s1", "s2"]},
            {"item": ["1", "2"], "node": "u", "rate": [1 - alpha, alpha]},
        )

    return star


@pytest.fixture(scope="session")
def diamond():
    """Two ways from a to the server: by b, and a little dearer by c."""

    def diamond(rate, price):
        return co.Instance.from_tables(
            {"node": ["a", "b", "c", "server"], "cache": 0, "cache_price": price},
            {"source": ["b", "c", "server", "server"], "target": ["a", "a", "b", "c"], "cost": [0.1, 0.12, 0.1, 0.12]},
            {"item": ["film"], "server": ["server"]},
            {"item": ["film"], "node": ["a"], "rate": [rate]},
        )

    return diamond


@pytest.fixture(scope="session")
def covers():
    """Assert that a measure's confidence interval holds a value, and is narrow enough for that to mean something."""

    def covers(run, measure, value, width=0.05):
        _, low, high = run.summary.loc[measure]
        assert low <= value <= high
        assert high - low <= 2 * width * abs(value)

    return covers
