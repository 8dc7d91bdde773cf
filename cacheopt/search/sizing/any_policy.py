"""What no policy can beat on the measured requests, at any sizes that the limits allow."""

import numpy as np
from scipy.sparse import csr_array

from cacheopt.arrays import Floats
from cacheopt.clock import Clock
from cacheopt.relaxations.lagrangian.log_dual import Asked, list_stays
from cacheopt.relaxations.lagrangian.sizing_dual import Sizes, bound_at_any_sizes
from cacheopt.search.sizing.curves import Room
from cacheopt.search.sizing.replays import Replays


def bound_for_any_policy(replays: Replays, room: Room, near: Floats, clock: Clock) -> float:
    """It is tightest for sizes `near` these.

    The limits are relaxed: a cache larger than all that passes it counts as that large, and a site as open by the share
    that it has of that. Limits that ask for room are dropped, and a rent is replaced by its tangent.
    """
    allowed, trial, most = room.allowed, replays.trial, room.useful
    per_room = np.divide(1.0, most, out=np.zeros(len(most)), where=most > 0)
    rows = np.flatnonzero(allowed.packing)
    matrix = csr_array((allowed.of_size[rows] + allowed.of_open[rows] * per_room) * np.where(most > 0, 1.0, 0.0))
    matrix.eliminate_zeros()
    slopes = allowed.rent_slopes(near)
    at_no_size = sum(float(rent.costs(near).sum()) for rent in allowed.rents) - float(slopes @ near)
    sizes = Sizes(matrix, allowed.limit[rows], most, slopes + allowed.opening * per_room)

    measured = Asked._make(column[replays.first :] for column in replays.asked)
    usual = np.minimum(np.maximum(near, room.mean(near)), most) if len(room.nodes) else most
    stays = list_stays(replays.net, measured, replays.hop_saving, trial.at_start(trial.trained), most, usual)
    return bound_at_any_sizes(stays, sizes, clock) - at_no_size
