"""Real placements from a fractional one."""

from typing import Any

import numpy as np
import pandas as pd

from cacheopt.errors import require_number
from cacheopt.heuristics.papers.rounding import sample as draw
from cacheopt.instance import Instance, Placement
from cacheopt.result import Result


def sample(instance: Instance, placement: Any, seed: int = 0) -> pd.DataFrame:
    """Draw whole copies with the probabilities of a Result or a placement table, independently at each node.

    A node whose probabilities add up to a whole number holds exactly that many copies; any other holds
    the next number below or above. With items of different sizes, room is kept only on average.
    """
    marginals = Placement.from_table(instance, placement.placement if isinstance(placement, Result) else placement)
    return draw(marginals, np.random.default_rng(int(require_number("seed", seed, whole=True)))).frame(instance)
