"""What a method decides: copies, and where the problem allows, admitted rates and routing."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cacheopt.arrays import Bools, Floats, Ints, find, pair_key, sum_by
from cacheopt.instance.instance import Instance
from cacheopt.instance.paths import Paths
from cacheopt.instance.routes import read_paths, spelt_paths
from cacheopt.instance.table import Faults, Table

TABLE_BYTES_PER_QUESTION = 16  # up to this, a table of bits is quicker than a search


@dataclass(frozen=True, eq=False)
class Placement:
    """The probability of each copy, by node and then item, without zeros."""

    node: Ints
    item: Ints
    probability: Floats

    @classmethod
    def of(cls, node: Ints, item: Ints, probability: Floats | None = None) -> "Placement":
        probability = np.ones(len(node)) if probability is None else np.asarray(probability, dtype=float)
        held = np.flatnonzero(probability > 0)
        order = held[np.lexsort((item[held], node[held]))]
        return cls(node[order], item[order], probability[order])

    @classmethod
    def empty(cls) -> "Placement":
        return cls(np.zeros(0, dtype=np.int32), np.zeros(0, dtype=np.int32), np.zeros(0))

    @classmethod
    def from_pairs(cls, net: Instance, y: np.ndarray) -> "Placement":
        """From one value for each of `net.pairs`."""
        held = np.flatnonzero(y > 0)
        return cls(net.pairs.node[held], net.pairs.item[held], y[held].astype(float))

    @classmethod
    def from_table(cls, net: Instance, data: Any, source: str = "placement") -> "Placement":
        """From a table with node, item and optionally probability, or from (node, item) tuples.

        A copy of an item at its own server is dropped: the server holds it anyway.
        """
        if isinstance(data, list | tuple | set | frozenset) and all(
            isinstance(row, list | tuple) and len(row) == 2 for row in data
        ):
            data = pd.DataFrame(list(data), columns=["node", "item"], dtype=object)
        table, faults = Table.of(data, source), Faults()
        table.require(("node", "item"), faults)
        if len(periods := set(table.text("period"))) > 1:
            faults.add(f"{table.source} has {len(periods):,} periods, and one is needed here; keep the rows of one")
        for warning in table.misspelt(("node", "item", "probability")):
            faults.add(warning)
        faults.raise_any()
        node = table.lookup("node", net.node_index, "node", faults)
        item = table.lookup("item", net.item_index, "item", faults)
        probability = table.numbers("probability", faults, default=None if "probability" in table else 1.0)
        faults.at_rows(table, probability > 1, lambda row: f"probability {probability[row]} is above 1")
        repeated = pd.Series(pair_key(node, item, len(net.items))).duplicated().to_numpy()
        faults.at_rows(
            table,
            repeated & (node >= 0) & (item >= 0),
            lambda row: f"{net.items[item[row]]!r} at {net.nodes[node[row]]!r} is listed twice",
        )
        faults.raise_any()
        return cls.of(node, item, np.where(net.serves(node, item), 0.0, probability))

    def __len__(self) -> int:
        return len(self.node)

    def at(self, net: Instance, node: Ints, item: Ints) -> Floats:
        """The probability of each given (node, item)."""
        count = len(net.items)
        position = find(pair_key(self.node, self.item, count), pair_key(node, item, count))
        return np.append(self.probability, 0.0)[position]

    def holds(self, net: Instance, node: Ints, item: Ints) -> Bools:
        """Whether each given (node, item) has a copy."""
        bytes_per_item = len(net.nodes) // 8 + 1
        if bytes_per_item * len(net.items) > TABLE_BYTES_PER_QUESTION * len(node):
            return self.at(net, node, item) > 0
        table = np.zeros((len(net.items), bytes_per_item), dtype=np.uint8)
        np.bitwise_or.at(table, (self.item, self.node >> 3), (1 << (self.node & 7)).astype(np.uint8))
        return ((table[item, node >> 3] >> (node & 7).astype(np.uint8)) & 1).view(bool)

    def on_pairs(self, net: Instance) -> Floats:
        """One value for each of `net.pairs`; copies off every path are left out."""
        position = find(net.pairs.key, pair_key(self.node, self.item, len(net.items)))
        y = np.zeros(len(net.pairs))
        y[position[position >= 0]] = self.probability[position >= 0]
        return y

    def stored(self, net: Instance) -> Floats:
        """The room that the copies take at each node."""
        return sum_by(self.node, self.probability * net.item_size[self.item], len(net.nodes))

    def joined(self, other: "Placement") -> "Placement":
        """Both placements' copies; where they share one, the larger probability."""
        node, item = np.concatenate((self.node, other.node)), np.concatenate((self.item, other.item))
        probability = np.concatenate((self.probability, other.probability))
        order = np.argsort(-probability, kind="stable")
        _, first = np.unique(pair_key(node, item, int(item.max(initial=0)) + 1)[order], return_index=True)
        kept = order[first]
        return Placement(node[kept], item[kept], probability[kept])

    def frame(self, net: Instance) -> pd.DataFrame:
        return pd.DataFrame(
            {"node": net.node_names(self.node), "item": net.item_names(self.item), "probability": self.probability}
        )


@dataclass(frozen=True, eq=False)
class Routing:
    """Of the requests for `item` that reach the target of `link`, `share` go on to its source."""

    item: Ints
    link: Ints
    share: Floats

    @classmethod
    def from_table(cls, net: Instance, data: Any, source: str = "routing") -> "Routing":
        table, faults = Table.of(data, source), Faults()
        table.require(("item", "node", "next", "share"), faults)
        faults.raise_any()
        item = table.lookup("item", net.item_index, "item", faults)
        node = table.lookup("node", net.node_index, "node", faults)
        following = table.lookup("next", net.node_index, "node", faults)
        share = table.numbers("share", faults)
        faults.raise_any()
        link = net.link_numbers(following, node)
        faults.at_rows(
            table, link < 0, lambda row: f"no link between {net.nodes[node[row]]!r} and {net.nodes[following[row]]!r}"
        )
        repeated = pd.Series(pair_key(item, link, len(net.link_source))).duplicated().to_numpy()
        faults.at_rows(table, repeated & (link >= 0), lambda _: "this item, node and next are listed twice")
        faults.raise_any()
        used = share > 0
        return cls(item[used], link[used], share[used])

    @classmethod
    def along(cls, net: Instance, placement: Placement, ways: Paths) -> "Routing":
        """Each node forwards evenly on the links that some way leaves it by, unless it holds the item."""
        item, link = np.divmod(
            np.unique(pair_key(net.request_item[ways.request], ways.link, len(net.links))), max(len(net.links), 1)
        )
        node = net.link_target[link]
        onward = (placement.at(net, node, item) == 0) & ~net.serves(node, item)
        _, state, exits = np.unique(
            pair_key(item, node, len(net.nodes))[onward], return_inverse=True, return_counts=True
        )
        return cls(item[onward], link[onward], 1 / exits[state])

    def frame(self, net: Instance) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "item": net.item_names(self.item),
                "node": net.node_names(net.link_target[self.link]),
                "next": net.node_names(net.link_source[self.link]),
                "share": self.share,
            }
        )


@dataclass(frozen=True, eq=False)
class Solution:
    placement: Placement
    rates: Floats | None = None  # admitted rate of each request; None admits all demand
    routing: Routing | None = None  # None follows the instance's paths
    variables: Mapping[tuple[str, str], float] | None = None  # the user's own, by name and index
    ways: Paths | None = None  # under source and nearest routing, from each requester to the node that answers
    cases: tuple["Solution", ...] = ()  # one for each scenario or period; then `placement` is the last one's

    @classmethod
    def from_tables(
        cls,
        net: Instance,
        placement: Any,
        rates: Any = None,
        routing: Any = None,
        variables: Any = None,
        routes: Any = None,
    ) -> "Solution":
        return cls(
            placement if isinstance(placement, Placement) else Placement.from_table(net, placement),
            None if rates is None else _admitted_rates(net, Table.of(rates, "rates")),
            None if routing is None else Routing.from_table(net, routing),
            None if variables is None else _variables(Table.of(variables, "variables")),
            None if routes is None else _ways(net, Table.of(routes, "routes")),
        )

    @classmethod
    def of_cases(
        cls, cases: Iterable["Solution"], variables: Mapping[tuple[str, str], float] | None = None
    ) -> "Solution":
        cases = tuple(cases)
        return cls(cases[-1].placement, variables=variables, cases=cases)

    @property
    def parts(self) -> tuple["Solution", ...]:
        return self.cases or (self,)

    @property
    def whole(self) -> bool:
        return all((part.placement.probability == 1).all() for part in self.parts)

    def bare(self) -> "Solution":
        """The copies alone."""
        return Solution.of_cases(part.bare() for part in self.cases) if self.cases else Solution(self.placement)

    def routes_frame(self, net: Instance) -> pd.DataFrame | None:
        if self.ways is None:
            return None
        return requests_frame(net).assign(
            answered_by=net.node_names(self.ways.ends(net.request_node, net.link_source)),
            path=spelt_paths(net, net.request_node, self.ways),
        )


def requests_frame(net: Instance) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "request": np.arange(1, len(net.request_rate) + 1) if net.request_number is None else net.request_number,
            "item": net.item_names(net.request_item),
            "node": net.node_names(net.request_node),
        }
    )


def _variables(table: Table) -> dict[tuple[str, str], float]:
    faults = Faults()
    table.require(("variable", "value"), faults)
    faults.raise_any()
    keys = list(zip(table.names("variable", faults), table.text("index"), strict=True))
    values = table.numbers("value", faults, signed=True)
    repeated = pd.Series(keys, dtype=object).duplicated().to_numpy()
    faults.at_rows(table, repeated, lambda row: f"this index of {keys[row][0]!r} is listed twice")
    faults.raise_any()
    return dict(zip(keys, values.tolist(), strict=True))


def _admitted_rates(net: Instance, table: Table) -> Floats:
    faults = Faults()
    rows = _row_of_each_request(net, table, "rate")
    rate = table.numbers("rate", faults)
    faults.raise_any()
    return rate[rows]


def _ways(net: Instance, table: Table) -> Paths:
    rows, faults = _row_of_each_request(net, table, "path"), Faults()
    first, paths = read_paths(net, table, faults)
    requester = np.empty(len(rows), dtype=np.int64)
    requester[rows] = net.request_node
    astray = (first >= 0) & (first != requester)
    faults.at_rows(table, astray, lambda row: f"the path does not start at the requester {net.nodes[requester[row]]!r}")
    faults.raise_any()
    return paths.of(rows)


def _row_of_each_request(net: Instance, table: Table, column: str) -> Ints:
    faults, numbers = Faults(), requests_frame(net)["request"].to_numpy()
    table.require(("request", column), faults)
    faults.raise_any()
    request = table.numbers("request", faults)
    faults.raise_any()
    known = f"; they run from 1 to {len(numbers)}" if net.request_number is None else " in this scenario or period"
    faults.at_rows(table, ~np.isin(request, numbers), lambda row: f"there is no request {request[row]:g}{known}")
    repeated = pd.Series(request).duplicated().to_numpy()
    several = "; keep the rows of one scenario" if "scenario" in table else ""
    faults.at_rows(table, repeated, lambda row: f"request {request[row]:g} is listed twice{several}")
    faults.raise_any()
    if len(missing := np.flatnonzero(~np.isin(numbers, request))):
        faults.add(f"{table.source}: no row for {net.describe_request(missing[0])}; {len(missing):,} lack one")
    faults.raise_any()
    return np.argsort(request)
