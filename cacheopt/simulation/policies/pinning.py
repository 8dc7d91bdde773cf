"""Some copies are pinned, and a policy runs in the room that they leave."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cacheopt.arrays import Floats, Ints
from cacheopt.errors import InputError
from cacheopt.evaluation import Traffic
from cacheopt.evaluation.packing import fitting
from cacheopt.instance import Placement, Solution
from cacheopt.simulation.caches import Caches, Served, Setting, Wrapping
from cacheopt.simulation.freshness import Dates


class Pinning(Wrapping):
    """To the policy, a pinned copy is a server: it runs on paths that end there.

    If copies go stale, requests have to be able to pass it. The policy then keeps the whole paths, and knows the copy.
    """

    def __init__(self, setting: Setting, pinned: Placement, policy: Callable[[Setting], Caches]) -> None:
        net, self.pinned = setting.net, pinned
        if (pinned.probability != 1).any():
            raise InputError("pinned takes whole copies, not probabilities")
        if setting.is_dated:
            self.caught = np.zeros(len(net.request_rate), dtype=bool)
            super().__init__(setting, policy(replace(setting, pinned=pinned)))
            return
        length = net.paths.per_request(Traffic(net, Solution(pinned)).miss).astype(np.int64)
        rows, self.caught = np.arange(len(length)), length < net.paths.length
        super().__init__(setting, policy(replace(setting, net=net.with_requests(rows, net.paths.of(rows, length)))))

    def resize(self, capacity: Floats) -> None:
        stored = self.pinned.stored(self.net)
        if len(over := np.flatnonzero(stored > fitting(capacity))):
            raise InputError(f"the pinned copies overfill the cache of {self.net.nodes[over[0]]!r}")
        super().resize(np.maximum(capacity - stored, 0.0))

    def serve(self, times: Floats, rows: Ints, dates: Dates | None) -> Served:
        served = super().serve(times, rows, dates)
        return served._replace(hit=served.hit | self.caught[rows])

    def content(self) -> Placement:
        return super().content().joined(self.pinned)

    def marginals(self) -> Placement:
        return super().marginals().joined(self.pinned)

    @property
    def on_demand(self) -> bool:
        return self.inner.on_demand
