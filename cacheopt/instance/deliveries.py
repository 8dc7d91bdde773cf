"""What each way of a solution brings to which request, and the table of routes that says so."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cacheopt.arrays import Floats, Ints
from cacheopt.instance.instance import Instance
from cacheopt.instance.paths import Paths
from cacheopt.instance.routes import read_paths
from cacheopt.instance.table import Faults, Table


class Deliveries(NamedTuple):
    """Each way brings this `share` of the answer to a `request`, from a copy of `item`. In the requests' order."""

    request: Ints
    item: Ints
    share: Floats

    @staticmethod
    def plain(net: Instance) -> "Deliveries":
        """One way for each request, which brings the whole of the item that it asks for."""
        count = len(net.request_item)
        return Deliveries(np.arange(count), net.request_item, np.ones(count))

    def take(self, ways: Ints) -> "Deliveries":
        return Deliveries(self.request[ways], self.item[ways], self.share[ways])

    def are_split(self, net: Instance) -> bool:
        return len(self.request) != len(net.request_item) or bool((self.share != 1).any())


class Routes(NamedTuple):
    ways: Paths
    deliveries: Deliveries | None  # None if they are plain


def read_routes(net: Instance, table: Table) -> Routes:
    """With a column `share`, a request may have several rows. A blank `answered_with` is the request's own item."""
    request, faults = request_of_each_row(net, table, "path", once="share" not in table), Faults()
    first, paths = read_paths(net, table, faults)
    requester = net.request_node[request]
    astray = (first >= 0) & (first != requester)
    faults.at_rows(table, astray, lambda row: f"the path does not start at the requester {net.nodes[requester[row]]!r}")
    item = table.lookup("answered_with", {"": len(net.items), **net.item_index}, "item", faults)
    share = table.numbers("share", faults, default=None if "share" in table else 1.0)
    faults.raise_any()
    order = np.argsort(request, kind="stable")
    if "share" not in table and "answered_with" not in table:
        return Routes(paths.of(order), None)
    item = np.where(item == len(net.items), net.request_item[request], item)
    return Routes(paths.of(order), Deliveries(request, item, share).take(order))


def request_of_each_row(net: Instance, table: Table, column: str, *, once: bool = True) -> Ints:
    """The table has to have this column, and a row for every request."""
    faults, numbers = Faults(), request_numbers(net)
    table.require(("request", column), faults)
    faults.raise_any()
    request = table.numbers("request", faults)
    faults.raise_any()
    known = f"; they run from 1 to {len(numbers)}" if net.request_number is None else " in this scenario or period"
    faults.at_rows(table, ~np.isin(request, numbers), lambda row: f"there is no request {request[row]:g}{known}")
    if once:
        repeated = pd.Series(request).duplicated().to_numpy()
        several = "; keep the rows of one scenario" if "scenario" in table else ""
        faults.at_rows(table, repeated, lambda row: f"request {request[row]:g} is listed twice{several}")
    faults.raise_any()
    if len(missing := np.flatnonzero(~np.isin(numbers, request))):
        faults.add(f"{table.source}: no row for {net.describe_request(missing[0])}; {len(missing):,} lack one")
    faults.raise_any()
    return np.searchsorted(numbers, request)


def request_numbers(net: Instance) -> Ints:
    return np.arange(1, len(net.request_rate) + 1) if net.request_number is None else net.request_number
