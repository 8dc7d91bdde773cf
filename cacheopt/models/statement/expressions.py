"""Linear forms as expressions of a Pyomo core."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from cacheopt.arrays import Ints
from cacheopt.evaluation import reference_cost
from cacheopt.models.core.copies import Core
from cacheopt.models.statement.forms import Forms, Quantity


def core_of(core: Core, quantity: Quantity) -> Core:
    return core if quantity.case is None else core.cases[quantity.case]


def expressions(core: Core, forms: Forms) -> list[Any]:
    """`core` is the whole problem's. A form without terms is a plain number."""
    constant = forms.constant
    total: list[Any] = constant.tolist()
    for place, (quantity, (row, number, factor)) in enumerate(forms.terms.items()):
        members = _members(core_of(core, quantity), quantity.name, number)
        sums = core.linear_sums(len(forms), row, factor, members, None if place else constant)
        total = [earlier + more for earlier, more in zip(total, sums, strict=True)] if place else sums
    return total


def name_all_copies(core: Core, quantity: Quantity, numbers: Ints) -> None:
    """The model has only the copies on some path. Where more of these entries could help, it needs the others too."""
    inner = core_of(core, quantity)
    m, net = inner.m, inner.net
    numbers = np.unique(numbers)
    if quantity.name in ("stored", "open"):
        pairs = ((node, item) for node in net.node_names(numbers) for item in net.items)
    elif quantity.name == "copies":
        pairs = ((node, item) for item in net.item_names(numbers) for node in net.nodes)
    else:
        return
    for pair in core.timed(pairs):
        m.x[pair]  # naming it makes it


def _members(core: Core, name: str, numbers: Ints) -> list[Any]:
    m, net = core.m, core.net
    if name == "x":
        node, item = np.divmod(numbers, len(net.items))
        return [m.x[pair] for pair in core.timed(zip(net.node_names(node), net.item_names(item), strict=True))]
    if name.startswith("total_"):
        return [_total(core, name)] * len(numbers)
    component = core.provide(name) if name in ("open", "served") else getattr(m, name)  # a scenario borrows some
    tables = {"copies": "items", "link_load": "links", "stored": "nodes", "open": "nodes", "served": "nodes"}
    keys = getattr(net, tables.get(name, "requests"))
    return [component[keys[number]] for number in core.timed(numbers.tolist())]


def _total(core: Core, name: str) -> Any:
    if name == "total_cost":
        return core.routing_cost()
    if name == "total_gain":
        costs = zip(reference_cost(core.net).tolist(), core.rate, strict=True)
        return pyo.quicksum(cost * rate for cost, rate in costs) - core.routing_cost()
    return core.m.component(name)
