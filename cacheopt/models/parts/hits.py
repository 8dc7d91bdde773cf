"""The objective that counts hits, whatever their size and wherever they are."""

from typing import Any

from cacheopt.instance import Instance
from cacheopt.models.parts.base import Objective
from cacheopt.models.parts.freshness import less_refetches
from cacheopt.models.statement.symbols import Symbols


class Hits(Objective):
    """Σ_r λ_r hit_r: the rate of the requests that a cache, and not a server, answers."""

    maximize = True
    measure = "hits"
    quantity = "rate"

    def score(self, net: Instance, m: Symbols) -> Any:
        return less_refetches(m.total_hits, net, m, in_gain=False)
