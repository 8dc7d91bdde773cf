"""Caches, prices and sizes that come from different places, brought to one kind of unit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cacheopt.arrays import Floats, Ints
from cacheopt.errors import InputError, suggestion
from cacheopt.instance import Faults, Table
from cacheopt.instance.table import as_name
from cacheopt.io.numbers import quantity
from cacheopt.io.units import BYTES, PLAIN, is_per_byte
from cacheopt.units import spelt

Amount = float | str  # 100 or "10 GB"
OTHER_NODES = "*"


def node_amounts(
    column: str, given: Amount | Mapping[Any, Amount] | None, nodes: Table, names: list[str]
) -> tuple[Floats | None, str]:
    """(each node's amount or NaN, their unit): as given, else as the map has it; None if neither has any."""
    faults = Faults()
    values = nodes.numbers(column, faults, default=np.nan)
    faults.raise_any()
    kinds = np.full(len(names), nodes.units.get(column, PLAIN), dtype=object)
    by_node = given if isinstance(given, Mapping) else {} if given is None else {OTHER_NODES: given}
    position = {name: at for at, name in enumerate(names)}
    for node in sorted(by_node, key=lambda node: node != OTHER_NODES):
        name = as_name(node)
        if name != OTHER_NODES and name not in position:
            raise InputError(f"{column} of {name!r}: that node is not on the map{suggestion(name, names)}")
        at = slice(None) if name == OTHER_NODES else position[name]
        values[at], kinds[at] = quantity(column, by_node[node], column)
    used = set(kinds[values > 0])
    if len(used) > 1:
        raise InputError(f"some nodes' {column} has a unit and some has none; give all a unit, or none")
    return None if np.isnan(values).all() else values, next(iter(used), PLAIN)


def settle_sizes(
    demand: Table, item: Ints, item_size: Amount | None, caches: tuple[Floats | None, str, str], notes: list[str]
) -> tuple[Floats, bool]:
    """(each item's size, whether in bytes). `caches` is their room, its unit and their price's unit."""
    room, room_unit, price_unit = caches
    size = np.full(item.max() + 1, np.nan)
    stated = demand.numbers("size", Faults(), default=np.nan)
    np.fmax.at(size, item, np.where(stated > 0, stated, np.nan))
    unit, unknown = demand.units.get("size", PLAIN), np.isnan(size)
    wants_bytes = room_unit == BYTES or is_per_byte(price_unit)
    if item_size is not None:
        size[:], unit = quantity("size", item_size, "item size")
        if not size[0]:
            raise InputError("item size must be above 0")
    elif unknown.all():
        size[:], unit = 1.0, PLAIN
    else:
        if unknown.any():
            size[unknown] = np.median(size[~unknown])
            median = spelt(size[unknown][0], "B" * (unit == BYTES), 6)
            notes.append(f"items without a size, given the median {median}: {unknown.sum():,}")
        if unit == PLAIN and (wants_bytes or room is not None):
            unit = BYTES if wants_bytes else PLAIN
            taken = "as bytes" if wants_bytes else "in the caches' unit; --item-size 1 counts items"
            notes.append(f"the sizes in {demand.source} have no unit and are taken {taken}")
    if wants_bytes and unit != BYTES:
        raise InputError(
            "caches are measured in bytes, but the items have no size with a unit; "
            "give one (--item-size 5MB), or count items (--cache 100)"
        )
    if unit == BYTES and room_unit == PLAIN and room is not None and (room > 0).any():
        raise InputError(
            "the items' sizes are bytes, but the caches have no unit; "
            "give one (--cache 10GB), or count items with --item-size 1"
        )
    return size, unit == BYTES
