"""Write a Pyomo model in a solver's file format."""

import logging
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.base.label import cpxlp_label_from_name

from cacheopt.errors import UnsupportedError

FORMATS = ("lp", "mps", "nl")


def write_model(model: Any, path: Path, file_format: str) -> None:
    options: dict[str, Any] = {}
    if file_format != "nl":
        rows = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
        if any(getattr(row, "body", row.expr).polynomial_degree() not in (0, 1) for row in rows):
            raise UnsupportedError(f"this model is nonlinear, and {file_format.upper()} files are not; export it as NL")
        options["labeler"] = _Labels()
    with LoggingIntercept(module="pyomo", level=logging.ERROR):
        model.write(str(path), format=file_format, io_options=options)


class _Labels:
    """Readable ASCII names that stay distinct when 'a b' and 'a_b' are both nodes."""

    def __init__(self) -> None:
        self.taken: set[str] = set()

    def __call__(self, component: Any) -> str:
        name = component.getname(fully_qualified=True).encode("ascii", "replace").decode()
        label = cpxlp_label_from_name(name)[:200]
        if label in self.taken:
            label = f"{label}#{len(self.taken)}"
        self.taken.add(label)
        return label
