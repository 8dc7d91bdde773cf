"""What the caches hold today. Some of that may be files which nobody asks for any more."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cacheopt.errors import InputError
from cacheopt.instance.instance import Instance
from cacheopt.instance.solution import Placement, copies_table
from cacheopt.instance.table import Faults


class Holdings(NamedTuple):
    placement: Placement  # the copies of the instance's items
    unasked: pd.DataFrame  # node and item of the others. Every plan drops them, and their sizes are unknown

    @classmethod
    def of(cls, placement: Placement) -> "Holdings":
        return cls(placement, pd.DataFrame({"node": [], "item": []}, dtype=object))

    @classmethod
    def from_table(cls, net: Instance, data: Any, source: str = "current") -> "Holdings":
        table = copies_table(data, source)
        codes, items = table.distinct("item")
        is_unasked = np.array([bool(item) and item not in net.item_index for item in items], dtype=bool)[codes]
        placement = Placement.from_table(net, table.where(~is_unasked))

        others, faults = table.where(is_unasked), Faults()
        node = others.lookup("node", net.node_index, "node", faults)
        probability = others.numbers("probability", faults, default=None if "probability" in table else 1.0)
        faults.raise_any()
        if (placement.probability != 1).any() or not np.isin(probability, (0, 1)).all():
            raise InputError(f"{source} takes whole copies, not probabilities")
        unasked = pd.DataFrame({"node": net.node_names(node), "item": others.text("item")})
        return cls(placement, unasked[probability == 1].drop_duplicates().reset_index(drop=True))

    @property
    def notes(self) -> list[str]:
        if self.unasked.empty:
            return []
        node, item = self.unasked.iloc[0]
        return [
            f"copies of files that the instance does not list: {len(self.unasked):,}, such as {item!r} at {node!r}. "
            "The plan drops them, and no limit on changes counts them"
        ]
