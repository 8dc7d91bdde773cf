"""Keep names that look like formulas as text in a spreadsheet: a leading apostrophe, undone on reading."""

import re

# Apostrophes already there get one more, so that every name has one spelling.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def guard(name: str) -> str:
    return "'" + name if _FORMULA.match(name) else name


def unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
