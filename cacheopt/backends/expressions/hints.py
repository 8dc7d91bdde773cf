"""What a user meant, when Python that works on numbers fails on a Pyomo expression."""

import re
import traceback
from collections.abc import Callable
from typing import Any

LARGEST = (
    "Python's max and min cannot compare expressions. To limit the largest term, limit each one; to minimise it, "
    "add m.top = pyo.Var() with m.top >= each term. For two terms, max(a, b) is (a + b + abs(a - b)) / 2"
)
CONDITION = (
    "an expression has no value yet, so `if`, `and`, `or` and a chain like a <= b <= c cannot test it. "
    "Return (a, b, c) for a range; for a choice, use a binary variable or a pyomo.gdp Disjunction"
)
FUNCTION = "NumPy's and math's functions need numbers; use Pyomo's, such as pyo.log, pyo.exp and pyo.sqrt"
VALUE = "a decision has no value until the problem is solved; use the expression itself, without pyo.value"
PIECEWISE = "Piecewise takes variables: add a bounded pyo.Var, and a constraint that makes it equal to the expression"


def hint_for(error: Exception, function: Callable[..., Any]) -> str | None:
    text = str(error)
    if re.search(r"Cannot convert non-constant Pyomo .* to bool", text, re.DOTALL):
        return LARGEST if _calls_max(error, function) else CONDITION
    if "loop of ufunc does not support" in text or "Implicit conversion of Pyomo numeric" in text:
        return FUNCTION
    if "No value for uninitialized" in text:
        return VALUE
    return PIECEWISE if "Piecewise component has invalid argument type" in text else None


def _calls_max(error: Exception, function: Callable[..., Any]) -> bool:
    """By the user's failing line or, where there is no source, by the names that its code uses."""
    home = getattr(getattr(function, "__code__", None), "co_filename", None)
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == home]
    lines = [entry.line for entry in traceback.extract_tb(error.__traceback__) if entry.filename == home]
    if not frames:
        return False
    words = re.findall(r"(\w+)\(", lines[-1]) if lines[-1] else frames[-1].f_code.co_names
    return not {"max", "min", "maximum", "minimum", "sorted"}.isdisjoint(words)
