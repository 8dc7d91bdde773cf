"""The one table reader."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cacheopt.instance import Table


def read_table(path: str | Path, kind: str = "placement", **options: Any) -> Table:
    frame = pd.read_csv(path, dtype=object, na_filter=False, encoding="utf-8-sig")
    return Table(frame, str(path), np.arange(2, len(frame) + 2))
