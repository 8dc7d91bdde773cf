"""Requests with a column for each option, since some limit or cost may want a dearer one to be taken."""

from typing import NamedTuple

import numpy as np

from cacheopt.arrays import Bools, Floats, Ints, ranges, starts
from cacheopt.evaluation import SolutionSpace
from cacheopt.instance import Paths, Placement
from cacheopt.memory import require_memory
from cacheopt.models.problem import Problem
from cacheopt.program.answers import TOTAL_OF, Answers, Cost, CostOfOutcome, gain_at, totalled
from cacheopt.program.copies import Numbering
from cacheopt.program.linear import Measure
from cacheopt.program.program import Choices, own_chains

BYTES_PER_OPTION = 400
NO_WAY = -1  # the option of a request that has no server, and that no copy answers


class _CaseOptions(NamedTuple):
    """In the order of the requests, and then of their costs."""

    request: Ints
    way: Ints  # its place among the routing's options or, on one path, its number of hops
    node: Ints
    at_server: Bools
    unit_cost: Floats


class OptionAnswers(Answers):
    choices: Choices

    def __init__(self, problem: Problem, numbering: Numbering) -> None:
        super().__init__(problem, numbering)
        cases = [_options_of(scope) for scope in problem.scopes]
        of_request = np.concatenate(
            [case.request + first for case, first in zip(cases, self.first_request, strict=False)]
        )
        count = np.bincount(of_request, minlength=self.first_request[-1])
        self.request = self.by_item(count)
        self.start = starts(count[self.request])
        source = ranges(starts(count)[self.request], count[self.request])
        self.option_columns = len(source)
        self.of_request = of_request[source]
        every = _CaseOptions(*(np.concatenate(field)[source] for field in zip(*cases, strict=True)))
        self.way, self.node, self.at_server, self.unit_cost = every.way, every.node, every.at_server, every.unit_cost
        keys = [
            numbering.key(case.node, net.request_item[case.request], number)
            for number, (case, net) in enumerate(zip(cases, self.nets, strict=True))
        ]
        self.needed = np.concatenate(keys)[source][~self.at_server]
        self._must_not_happen: Bools = self.way == NO_WAY

    def settle(self, copies: Ints, first_option_column: int) -> None:
        copy = np.full(self.option_columns, -1, dtype=np.int32)
        copy[~self.at_server] = copies
        self.choices = Choices(self.start, copy, first_option_column, forced=self.problem.has_one_path)
        self.chains = own_chains(np.zeros(1, dtype=np.int64), copy[:0])
        del self.needed

    def measure(self, name: str, case: int) -> Measure:
        net = self.nets[case]
        if name in TOTAL_OF:
            return totalled(self.measure(TOTAL_OF[name], case), net.request_rate)
        options, row = self.of_case(self.of_request, case)
        column = self.choices.first_column + options
        if name == "served":
            return Measure(np.zeros(len(net.nodes)), self.node[options], column, net.request_traffic[row], False)
        if name == "link_load":
            ways = self._ways(case, options, row)
            traffic = net.request_traffic[row][ways.request]
            return Measure(np.zeros(len(net.link_cost)), ways.link, column[ways.request], traffic, on_hops=False)
        return Measure(np.zeros(len(net.request_rate)), row, column, self._values(name, case, options, row), False)

    def add_outcomes(self, cost: Cost, name: str, case: int, cost_of: CostOfOutcome) -> None:
        options, row = self.of_case(self.of_request, case)
        costs = cost_of(row, self._values(name, case, options, row))
        barred = ~np.isfinite(costs)
        self._must_not_happen[options[barred]] = True
        cost.columns[self.choices.first_column + options] += np.where(barred, 0.0, costs)

    def penalise_unanswered(self, cost: Cost, penalty: float) -> None:
        cost.columns[self.choices.first_column :][self._must_not_happen] += penalty

    def ways_taken(self, taken: Ints, case: int, placement: Placement) -> Paths | None:
        """From the option that each request takes, in the order of `request`."""
        if self.problem.has_one_path:
            return None
        options = self.problem.scopes[case].route_options
        places, row = self.of_case(self.request, case)
        way = np.full(len(self.nets[case].request_rate), NO_WAY)
        way[row] = self.way[taken[places]]
        ways = options.ways_of(way)
        return options.stopping_at_first_copy(placement, ways) if options.first_copy_answers else ways

    def options_taken(self, ways: Paths, case: int) -> Ints:
        """The options that these ways are. A way that is none of the program's has none."""
        options, row = self.of_case(self.of_request, case)
        return options[self.way[options] == self.problem.scopes[case].route_options.taken(ways)[row]]

    def _values(self, name: str, case: int, options: Ints, row: Ints) -> Floats:
        net = self.nets[case]
        if name == "hit":
            return np.where(self.at_server[options], 0.0, 1.0)
        if name == "gain":
            return gain_at(net, row, self.unit_cost[options])
        return net.request_size[row] * self.unit_cost[options]

    def _ways(self, case: int, options: Ints, row: Ints) -> Paths:
        if self.problem.has_one_path:
            return self.nets[case].paths.of(row, self.way[options])
        return self.problem.scopes[case].route_options.ways_of(self.way[options])


def _options_of(space: SolutionSpace) -> _CaseOptions:
    return _along_the_path(space) if space.has_one_path else _of_the_routing(space)


def _along_the_path(space: SolutionSpace) -> _CaseOptions:
    net, paths = space.instance, space.instance.paths
    require_memory(BYTES_PER_OPTION * len(paths), "the list of every request's options")
    everyone = np.arange(len(net.request_rate))
    crossed = paths.along(net.link_cost[paths.link], np.add)
    hops = np.flatnonzero(space.packing.could_hold(paths.node, net.request_item[paths.request], space.integer))
    at_caches = (
        paths.request[hops],
        paths.depth[hops],
        paths.node[hops],
        np.zeros(len(hops), dtype=bool),
        paths.before(crossed, 0.0)[hops],
    )
    at_servers = (
        everyone,
        paths.length,
        paths.ends(net.request_node, net.link_source),
        np.ones(len(everyone), dtype=bool),
        paths.per_request(net.link_cost[paths.link]),
    )
    return _in_order(_CaseOptions(*at_caches), _CaseOptions(*at_servers))


def _of_the_routing(space: SolutionSpace) -> _CaseOptions:
    net, options = space.instance, space.route_options
    counts = options.counts(up_to_server=False)
    require_memory(BYTES_PER_OPTION * float(counts.sum()), "the list of every request's options", "; set a `reach`")
    request, way, at_server = options.possible(space.packing.could_hold, counts)
    stranded = net.stranded
    unanswered = _CaseOptions(
        stranded,
        np.full(len(stranded), NO_WAY),
        net.request_node[stranded],
        np.ones(len(stranded), dtype=bool),
        np.zeros(len(stranded)),
    )
    return _in_order(_CaseOptions(request, way, options.node[way], at_server, options.cost[way]), unanswered)


def _in_order(first: _CaseOptions, last: _CaseOptions) -> _CaseOptions:
    order = np.argsort(np.append(first.request, last.request), kind="stable")
    return _CaseOptions(*(np.append(one, other)[order] for one, other in zip(first, last, strict=True)))
