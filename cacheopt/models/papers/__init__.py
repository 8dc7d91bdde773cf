"""One file for each paper: its problem first, then its objective."""

from collections.abc import Callable

from cacheopt.models.papers import elastic, fair, gain, kelly, rate
from cacheopt.models.problem import Problem

PRESETS: dict[str, Callable[..., Problem]] = {
    preset.name: preset
    for preset in (gain.CachingGain, fair.Fair, kelly.Kelly, rate.RateControl, elastic.Elastic, gain.MostHits)
}
