"""Fair Caching Networks: maximise the α-fair utility of caching gain rates."""

from copy import copy
from typing import Any, Unpack

import numpy as np
import pandas as pd
import pyomo.core as pyo

from cacheopt.arrays import Bools, Floats, Ints, sum_by
from cacheopt.errors import InputError, UnsupportedError, require_choice, require_number
from cacheopt.evaluation import Kind, Limit, SolutionSpace, SupermodularCost, Traffic, reference_cost
from cacheopt.instance import Instance
from cacheopt.instance.chunks import split_into_chunks
from cacheopt.instance.shortest import TIE
from cacheopt.models.core.copies import Core, linear
from cacheopt.models.core.fixed_routing import FixedRouting
from cacheopt.models.core.option_routing import OptionRouting
from cacheopt.models.papers.gain import Gain
from cacheopt.models.parts.base import Objective
from cacheopt.models.parts.constraints import CacheCapacity
from cacheopt.models.parts.utility import alpha_fair
from cacheopt.models.problem import Choices, Problem
from cacheopt.models.specification import Constraints

UNITS = ("request", "item", "user")
MUST_GAIN = Kind("{} others must gain enough to have a utility")


class Fair(Problem):
    """max  Σ_g U_α(Σ_{r in g} λ_r gain_r)   over requests, items or users g
    s.t. Σ_i s_i x[v, i] ≤ cache_v

    With `chunk`, items are split into chunks of that size, cached separately and scored together (section 6).
    """

    name = "fair"

    def __init__(
        self,
        instance: Instance,
        *,
        alpha: float = 1.0,
        epsilon: float = 0.001,
        per: str = "request",
        chunk: float | None = None,
        placement: str = "integer",
        routing: str = "fixed",
        constraints: Constraints = (),
        **choices: Unpack[Choices],
    ) -> None:
        objective = FairGain(alpha, epsilon, per)
        if chunk is not None:
            group, _ = objective.groups(instance)
            instance, whole_request = split_into_chunks(instance, chunk)
            objective = FairGain(alpha, epsilon, group[whole_request])
        super().__init__(
            instance, objective, [CacheCapacity(), *constraints], placement=placement, routing=routing, **choices
        )
        self.settings = {
            "alpha": objective.alpha,
            "epsilon": objective.epsilon,
            "per": per if isinstance(per, str) else "labels",
            "chunk": chunk,
        }


class FairGain(Objective):
    """G = Σ U(gain rate), where U is α-fair (equation 5) and the sum is `per` request, item or user.

    `per` may also hold one label for each request. Items and users without a request are not counted.
    """

    maximize, measure, per_request, prefers_cheapest = True, "fair utility", True, True
    _counted: Bools | None = None  # the groups in the sum, if some are left out

    def __init__(self, alpha: float = 1.0, epsilon: float = 0.001, per: Any = "request") -> None:
        self.alpha, self.epsilon = require_number("alpha", alpha), require_number("epsilon", epsilon)
        if isinstance(per, str):
            require_choice("unit of fairness", per, UNITS)
        self.per = per if isinstance(per, str) else np.array(list(per), dtype=object)

    def __repr__(self) -> str:
        per = repr(self.per) if isinstance(self.per, str) else f"{len(set(self.per))} labels"
        return f"FairGain(alpha={self.alpha:g}, epsilon={self.epsilon:g}, per={per})"

    def in_case(self, number: int, net: Instance) -> "FairGain":
        if isinstance(self.per, str) or net.request_number is None:
            return self
        return FairGain(self.alpha, self.epsilon, self.per[net.request_number - 1])

    @property
    def shift(self) -> float:
        """What is added to a gain before its utility is taken. Below α = 1, a gain of 0 has a utility without it."""
        return self.epsilon if self.alpha >= 1 else 0.0

    def utility(self, gain: Any) -> Any:
        return alpha_fair(gain, self.alpha, self.shift)

    @property
    def at_zero(self) -> float:
        return float(self.utility(np.zeros(1))[0])

    def groups(self, net: Instance) -> tuple[Ints, int]:
        """(the group of each request, the number of groups)."""
        if not isinstance(self.per, str):
            labels = self.per
        elif self.per == "request":
            return np.arange(len(net.request_rate)), len(net.request_rate)
        else:
            labels = net.request_item if self.per == "item" else net.request_node
        group, distinct = pd.factorize(labels, use_na_sentinel=False)
        return group, len(distinct)

    def counted(self, net: Instance) -> Bools:
        return np.ones(self.groups(net)[1], dtype=bool) if self._counted is None else self._counted

    def centred(self, space: SolutionSpace) -> tuple[Objective, float]:
        """A group that no cache can serve adds U(0), which for a large α drowns all the rest."""
        served = self.gains(space.fullest) > 0
        if served.all() or not 0 < abs(self.at_zero) < np.inf:
            return self, 0.0
        twin = copy(self)
        twin._counted = served
        return twin, float((~served).sum()) * self.at_zero

    def _worth(self, net: Instance) -> Floats:
        """The gain rate that each hop's link adds, in the groups that count."""
        worth = Gain().hop_costs(net)
        return worth if self._counted is None else worth * self._counted[self.groups(net)[0]][net.paths.request]

    def gains(self, traffic: Traffic) -> Floats:
        group, count = self.groups(traffic.net)
        gains = sum_by(group, traffic.rate * traffic.gain, count)
        if traffic.solution.ways is not None:  # two ways of equal cost may differ by rounding
            gains[np.abs(gains) <= TIE * sum_by(group, traffic.rate * reference_cost(traffic.net), count)] = 0.0
        return gains

    def value(self, traffic: Traffic) -> float:
        return float(self.utility(np.maximum(self.gains(traffic), 0.0))[self.counted(traffic.net)].sum())

    def magnitude(self, traffic: Traffic, value: float) -> float:
        """Only logarithms have both signs, and each is as exact as a number near 1."""
        return abs(value) + (float(self.counted(traffic.net).sum()) if self.alpha == 1 else 0.0)

    def express(self, core: Core) -> Any:
        if isinstance(core, OptionRouting):
            return self._over_options(core)
        assert isinstance(core, FixedRouting)
        if core.space.integer and self._one_request_each(core.net):
            return self._telescoped(core)
        return self._concave(core)

    def _telescoped(self, core: FixedRouting) -> Any:
        """A request's gain is a step function of its first hit, so its utility is linear in the misses."""
        net, steps = core.net, self._steps(core.net)
        group, _ = self.groups(net)
        needed = np.flatnonzero(np.isinf(steps)).tolist()
        core.impose(
            "gains",
            (
                Limit(MUST_GAIN, self._must_gain(net, group[net.paths.request[h]]), core.miss[h], upper=0)
                for h in needed
            ),
        )
        most = self.utility(net.paths.per_request(self._worth(net)))[self.counted(net)[group]]
        return float(most.sum()) - core.weighted_misses(np.where(np.isinf(steps), 0.0, steps))

    def _concave(self, core: FixedRouting) -> Any:
        net, worth = core.net, self._worth(core.net)
        group, count = self.groups(net)
        hop_group = group[net.paths.request]
        most = sum_by(hop_group, worth, count)
        live = np.flatnonzero(most > 0)
        idle = float(self.utility(most[(most <= 0) & self.counted(net)]).sum())
        gains = core.linear_sums(count, hop_group, -worth, core.miss, most)
        if not core.space.integer:
            levels = core.define("gain_rate", [gains[g] for g in live], np.zeros(len(live)), most[live])
            return idle + pyo.quicksum(self.utility(level) for level in levels)

        # An integer placement gains either nothing or at least `least`. Between the two, U is replaced
        # by its chord: the same optimum, a far tighter relaxation, and no upright tangent at 0.
        last = np.flatnonzero((worth > 0) & (self._later_gain(net) == 0))
        least = np.full(count, np.inf)
        np.minimum.at(least, hop_group[last], worth[last])
        hits = core.linear_sums(
            count,
            hop_group[last],
            -np.ones(len(last)),
            [core.miss[h] for h in last],
            sum_by(hop_group[last], np.ones(len(last)), count),
        )
        none = core.add("gains_nothing", pyo.Var(live.tolist(), bounds=(0, 1), initialize=1))
        core.derived += [(none[g], 1 - hits[g]) for g in live]
        core.rows("gains_nothing_unless_hit", (none[g] + hits[g] >= 1 for g in live))
        levels = core.define("gain_rate", [gains[g] + float(least[g]) * none[g] for g in live], least[live], most[live])
        utility = idle + pyo.quicksum(self.utility(level) for level in levels)
        if np.isinf(self.at_zero):
            core.impose("gains", (Limit(MUST_GAIN, self._must_gain(net, int(g)), none[g], upper=0) for g in live))
            return utility
        drops = (self.utility(least[live]) - self.at_zero).tolist()
        return utility - pyo.quicksum(drop * none[g] for drop, g in zip(drops, live, strict=True))

    def _over_options(self, core: OptionRouting) -> Any:
        """A detour can lose more than a cache gains, and a loss has no utility: every group has to gain 0 or more."""
        net, (group, count) = core.net, self.groups(core.net)
        gain = net.request_rate[core.request] * (reference_cost(net)[core.request] - core.cost)
        gain[np.abs(gain) <= TIE * (net.request_rate * reference_cost(net))[core.request]] = 0.0
        owner, counted = group[core.request], self.counted(net)
        if self._one_request_each(net):  # the utility of each option is a number
            utility = self.utility(np.maximum(gain, 0.0))
            barred = (gain < 0) | np.isinf(utility)
            taken = core.linear_sums(count, owner, barred.astype(float), core.answers)
            groups = np.unique(owner[barred]).tolist()
            core.impose("gains", (Limit(MUST_GAIN, self._must_gain(net, g), taken[g], upper=0) for g in groups))
            return linear(np.where(barred | ~counted[owner], 0.0, utility), core.answers)
        best = np.zeros(len(net.requests))
        np.maximum.at(best, core.request, gain)
        most, gains = sum_by(group, best, count), core.linear_sums(count, owner, gain, core.answers)
        texts = [self._must_gain(net, g) for g in range(count)]
        levels = core.define("gain_rate", gains, np.zeros(count), most, (MUST_GAIN, texts))
        return pyo.quicksum(self.utility(levels[g]) if most[g] else self.at_zero for g in np.flatnonzero(counted))

    def _one_request_each(self, net: Instance) -> bool:
        return self.groups(net)[1] == len(net.request_rate)

    def _later_gain(self, net: Instance) -> Floats:
        """For each hop, the gain rate if the first copy is one node further on."""
        later = np.roll(net.paths.beyond(self._worth(net)), -1)
        later[net.paths.start[1:][net.paths.length > 0] - 1] = 0.0
        return later

    def _steps(self, net: Instance) -> Floats:
        """The utility lost by a miss at each hop."""
        later = self._later_gain(net)
        here = later + self._worth(net)
        with np.errstate(invalid="ignore"):
            return np.where(here > later, self.utility(here) - self.utility(later), 0.0)

    def hop_costs(self, net: Instance) -> Floats | None:
        if self.alpha == 0:
            return Gain().hop_costs(net)
        return self._steps(net) if self._one_request_each(net) and np.isfinite(self.at_zero) else None

    def supermodular(self, net: Instance) -> SupermodularCost | None:
        if self.hop_costs(net) is not None or np.isinf(self.at_zero):
            return super().supermodular(net)
        group, count = self.groups(net)
        return SupermodularCost(group[net.paths.request], self._worth(net), count, True, lambda z, _: -self.utility(z))

    def ideal(self, space: SolutionSpace) -> float:
        return self.value(space.fullest)

    def details(self, traffic: Traffic) -> dict[str, float]:
        return {"caching_gain": Gain().value(traffic)}

    def faults(self, traffic: Traffic) -> list[str]:
        gains = self.gains(traffic)
        starved = np.flatnonzero(gains <= 0 if np.isinf(self.at_zero) else gains < 0).tolist()
        return [f"{self._must_gain(traffic.net, g)}, but gains {gains[g] or 'nothing'}" for g in starved]

    def _name(self, net: Instance, group: int) -> str:
        first = int(np.argmax(self.groups(net)[0] == group))
        if not isinstance(self.per, str):
            return f"group {self.per[first]!r}"
        if self.per == "request":
            return net.describe_request(first)
        name = net.items[net.request_item[first]] if self.per == "item" else net.nodes[net.request_node[first]]
        return f"{self.per} {name!r}"

    def _must_gain(self, net: Instance, group: int) -> str:
        need = "must gain something, since epsilon is 0" if np.isinf(self.at_zero) else "must not lose by its way"
        return f"{self._name(net, group)} {need}"

    def check(self, space: SolutionSpace) -> None:
        net = space.instance
        if space.admits:
            raise UnsupportedError("FairGain needs fixed request rates; it cannot be combined with RateUtility")
        if net.detour is not None or len(net.stranded):
            raise UnsupportedError("FairGain needs a path to a server that has not failed, to measure each gain from")
        if not isinstance(self.per, str) and len(self.per) != len(net.request_rate):
            raise InputError(f"per has {len(self.per):,} labels for {len(net.request_rate):,} requests")
        best = self.gains(space.fullest)
        if self.alpha >= 1 and self.epsilon == 0 and len(hopeless := np.flatnonzero(best <= 0)):
            raise UnsupportedError(
                f"with epsilon 0 every placement has utility −∞: no cache can serve {self._name(net, hopeless[0])}; "
                "use an epsilon above 0"
            )
        worth = Gain().hop_costs(net)
        extremes = np.array([self.epsilon or worth[worth > 0].min(initial=1.0), best.max(initial=1.0) + self.epsilon])
        if self.alpha > 1 and np.abs((self.alpha + 1) * np.log10(extremes)).max() > 280:
            raise UnsupportedError(
                f"with alpha {self.alpha:g}, the utilities of gains from {extremes[0]:g} to {extremes[1]:g} do not fit "
                "floating-point numbers; lower alpha, or bring epsilon and the gains nearer to 1"
            )
