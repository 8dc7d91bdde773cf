"""One file for each paper: its problem first, then its objective."""

from collections.abc import Callable

from cacheopt.models.papers import elastic, fair, gain, kelly, rate
from cacheopt.models.problem import Problem

PAPERS: dict[str, Callable[..., Problem]] = {
    paper.name: paper for paper in (gain.CachingGain, fair.Fair, kelly.Kelly, rate.RateControl, elastic.Elastic)
}
