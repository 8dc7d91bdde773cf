"""Streams of requests, and Poisson demand whose rates may change."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cacheopt.arrays import Floats, Ints, find, members, pair_key, split_by, sum_by
from cacheopt.compiled import compiled
from cacheopt.errors import InputError, require_number
from cacheopt.instance import Faults, Instance, Table
from cacheopt.io.reading import Reading

CHUNK = 1 << 15  # requests held at once
READINGS = 1000  # of a function of time, in a run


class Requests(NamedTuple):
    times: Floats  # ascending
    rows: Ints
    through: float  # no later chunk has an earlier time


class Demand(ABC):
    @abstractmethod
    def requests(self, rng: np.random.Generator) -> Iterator[Requests]: ...

    @abstractmethod
    def rates(self, time: float) -> Floats:
        """The expected rate of each request row."""


class Choice:
    """Draws members of groups in proportion to their weights; evenly in a group that weighs nothing."""

    def __init__(self, group: Ints, weight: Floats) -> None:
        count = int(group.max(initial=-1)) + 1
        self.order, self.start = members(group, count)
        self.share = _shares(group, weight, count)
        self.end = np.cumsum(self.share[self.order])

    def draw(self, groups: Ints, rng: np.random.Generator) -> Ints:
        at = np.searchsorted(self.end, groups + rng.random(len(groups)), side="right")
        return self.order[np.clip(at, self.start[groups], self.start[groups + 1] - 1)]


def _shares(group: Ints, weight: Floats, count: int) -> Floats:
    weight = np.where(sum_by(group, weight, count)[group] > 0, weight, 1.0)
    return weight / sum_by(group, weight, count)[group]


class Poisson(Demand):
    """From `begins[k]` until the next, the rows have the rates `phase(k)`."""

    def __init__(self, begins: Floats, phase: Callable[[int], Floats], duration: float) -> None:
        self.begins, self.phase = begins[begins < duration], phase
        self.ends = np.append(self.begins[1:], duration)

    def rates(self, time: float) -> Floats:
        return self.phase(int(np.searchsorted(self.begins, time, side="right")) - 1)

    def requests(self, rng: np.random.Generator) -> Iterator[Requests]:
        for k, (now, end) in enumerate(zip(self.begins.tolist(), self.ends.tolist(), strict=True)):
            upto = np.cumsum(self.phase(k))
            if not len(upto) or (total := float(upto[-1])) == 0:
                continue
            upto /= total
            guide = np.searchsorted(upto, np.arange(len(upto)) / len(upto), side="right")
            while now < end:
                count = int(min(CHUNK, 1.1 * total * (end - now) + 16))
                times = now + np.cumsum(rng.standard_exponential(count)) / total
                now, times = min(times[-1], end), times[: np.searchsorted(times, end)]
                yield Requests(times, _look_up(upto, guide, rng.random(len(times))), now)


@compiled
def _look_up(upto: Floats, guide: Ints, chances: Floats) -> Ints:
    """searchsorted in constant time: `guide` says where to begin."""
    rows = np.empty(len(chances), dtype=np.int64)
    for j in range(len(chances)):
        row = guide[np.int64(chances[j] * len(guide))]
        while upto[row] <= chances[j]:
            row += 1
        rows[j] = row
    return rows


def poisson(net: Instance, demand: Any, duration: float, reading: Reading) -> Poisson:
    """`demand` is None, {time: level}, a function of time that gives a level, or a table of changes."""
    if callable(demand):
        times = np.linspace(0, duration, READINGS, endpoint=False)
        middles = (times + duration / READINGS / 2).tolist()
        return Poisson(times, lambda k: _level(net, demand(middles[k]), middles[k]), duration)
    if demand is None or (isinstance(demand, Mapping) and "time" not in demand):
        levels = {require_number("a time of demand", time): level for time, level in (demand or {}).items()}
        rates = {time: _level(net, level, time) for time, level in ({0.0: 1.0} | levels).items()}
        begins = sorted(rates)
        return Poisson(np.array(begins), lambda k: rates[begins[k]], duration)
    changes = _Changes(net, _table(demand, reading))
    return Poisson(changes.begins, changes.rates, duration)


def _level(net: Instance, level: Any, time: float) -> Floats:
    """A number scales the instance's rates; a sequence replaces them."""
    try:
        given = np.array(level, dtype=float)
    except (TypeError, ValueError):
        given = np.array(np.nan)
    if given.shape not in ((), net.request_rate.shape) or not (np.isfinite(given) & (given >= 0)).all():
        raise InputError(
            f"the demand at time {time:g} must be one factor, or a rate for each of the "
            f"{len(net.request_rate):,} requests; all finite and not negative"
        )
    return given if given.ndim else given * net.request_rate


def _table(demand: Any, reading: Reading) -> Table:
    if not isinstance(demand, str | PathLike):
        return Table.of(demand, "demand")
    from cacheopt.io.schemas import SCHEMAS, Schema
    from cacheopt.io.tables import load_table

    schema = Schema(("time", "item", "node", "rate"), (), SCHEMAS["requests"].synonyms)
    return load_table(Path(demand), schema, reading, "demand")


class _Changes:
    """Rows of time, item, node, rate: from that time on, the node asks for the item at that rate."""

    def __init__(self, net: Instance, table: Table) -> None:
        faults = Faults()
        table.require(("time", "item", "node", "rate"), faults)
        faults.raise_any()
        node = table.lookup("node", net.node_index, "node", faults)
        item = table.lookup("item", net.item_index, "item", faults)
        time, self.rate = table.numbers("time", faults), table.numbers("rate", faults)
        faults.raise_any()
        keys, self.of_row = np.unique(pair_key(net.request_node, net.request_item, len(net.items)), return_inverse=True)
        self.pair = find(keys, pair_key(node, item, len(net.items)))
        faults.at_rows(
            table,
            self.pair < 0,
            lambda row: (
                f"the instance has no request for {net.items[item[row]]!r} at {net.nodes[node[row]]!r}; "
                "add one with rate 0"
            ),
        )
        self.begins = np.unique(np.append(time, 0.0))
        phase = np.searchsorted(self.begins, time)
        repeated = np.ones(len(table), dtype=bool)
        repeated[np.unique(pair_key(phase, self.pair, len(keys)), return_index=True)[1]] = False
        faults.at_rows(table, repeated & (self.pair >= 0), lambda _: "this time, item and node are listed twice")
        faults.raise_any()
        self.in_phase = split_by(phase, len(self.begins))
        self.share = _shares(self.of_row, net.request_rate, len(keys))
        self.initial = sum_by(self.of_row, net.request_rate, len(keys))
        self.states: list[tuple[int, Floats]] = [(-1, self.initial)]

    def rates(self, k: int) -> Floats:
        """The stream and the observer each move forward, so the latest states are kept to continue from."""
        done, state = max((kept for kept in [(-1, self.initial), *self.states] if kept[0] <= k), key=lambda s: s[0])
        state = state.copy()
        for rows in self.in_phase[done + 1 : k + 1]:
            state[self.pair[rows]] = self.rate[rows]
        self.states = [*(kept for kept in self.states if kept[0] != done), (k, state)][-2:]
        return state[self.of_row] * self.share
