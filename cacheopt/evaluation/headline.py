"""The four figures that a planner asks for first."""

from typing import Any

import numpy as np

from cacheopt.arrays import sum_by
from cacheopt.evaluation.traffic import Traffic


def headline(traffics: list[Traffic], weights: np.ndarray) -> dict[str, float]:
    """Over all scenarios or periods, as they are weighted. The mean cost is that of the links, whatever the size."""
    requests, hits, sent, from_origin, cost = weights @ np.array(list(map(_sums, traffics))) / weights.sum()
    figures = {"origin_traffic": from_origin}
    if requests > 0:
        figures |= {"hit_ratio": hits / requests, "mean_cost": cost / requests}
    if sent > 0:
        figures["byte_hit_ratio"] = max(1 - from_origin / sent, 0.0)
    return {name: float(value) for name, value in figures.items()}


def _sums(traffic: Traffic) -> list[Any]:
    net, routing = traffic.net, traffic.solution.routing
    sent = traffic.rate * net.request_size
    if routing is None:
        from_origin = sent @ (1 - traffic.hit)
        crossing = sum_by(traffic.paths.link, traffic.rate[traffic.hop_request] * traffic.miss, len(net.link_cost))
    else:
        states = traffic.forwarding
        from_origin = states.traffic[states.served].sum()
        crossing = sum_by(routing.link, states.arrivals[states.near] * states.share, len(net.link_cost))
    return [traffic.rate.sum(), traffic.total_hits, sent.sum(), from_origin, crossing @ net.link_cost]
