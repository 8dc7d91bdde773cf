"""Linear forms as expressions of a Pyomo core."""

from typing import Any

import numpy as np

from cacheopt.arrays import Ints, sum_by
from cacheopt.models.core.copies import Core
from cacheopt.models.statement.forms import Forms, Quantity, Terms


def core_of(core: Core, quantity: Quantity) -> Core:
    return core if quantity.case is None else core.cases[quantity.case]


def without_background(core: Core, forms: Forms) -> Forms:
    """With numbers in the place of the entries that a model of some items alone leaves as they are."""
    constant, kept = forms.constant.copy(), {}
    for quantity, (row, number, factor) in forms.terms.items():
        background = core_of(core, quantity).background
        assert background is not None
        modelled = background.is_modelled(quantity.name, number)
        constant += sum_by(row, np.where(modelled, 0.0, factor * background.values(quantity.name, number)), len(forms))
        if modelled.any():
            kept[quantity] = Terms(row[modelled], number[modelled], factor[modelled])
    return Forms(constant, kept)


def expressions(core: Core, forms: Forms) -> list[Any]:
    """`core` is the whole problem's. A form without terms is a plain number."""
    forms = forms if core.background is None else without_background(core, forms)
    constant = forms.constant
    total: list[Any] = constant.tolist()
    for place, (quantity, (row, number, factor)) in enumerate(forms.terms.items()):
        members = core_of(core, quantity).members(quantity.name, number)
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
