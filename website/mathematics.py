"""Formulas, as GitHub writes them, become MathML. Browsers draw that with no script and nothing to fetch."""

import re

from latex2mathml.converter import convert

from website.manual import CODE, SiteError

DISPLAYED = r"^```math\n(?P<displayed>.*?)^```$"
# A price, as in "$/GB; or $", is no formula: that has no space just inside either sign.
INLINE = r"(?<![\\\w$])\$(?P<inline>[^\s$](?:[^$\n`]*[^\s$`])?)\$(?!\d)"
FORMULA_OR_CODE = re.compile(f"{DISPLAYED}|{CODE.pattern}|{INLINE}", re.MULTILINE | re.DOTALL)


def with_mathml(text: str, page: str) -> str:
    def replaced(found: re.Match[str]) -> str:
        if found["displayed"]:
            return f'<div class="formula">{_mathml(found["displayed"], "block", page)}</div>'
        # Markdown would start a new paragraph at a bare <math>.
        return f"<span>{_mathml(found['inline'], 'inline', page)}</span>" if found["inline"] else found[0]

    return FORMULA_OR_CODE.sub(replaced, text)


def _mathml(formula: str, display: str, page: str) -> str:
    try:
        mathml = convert(formula.strip(), display=display)
    except Exception as error:  # its errors have no common base
        raise SiteError(f"{page}: {type(error).__name__} in the formula {formula}") from None
    if unknown := re.search(r"\\\w+", mathml):
        raise SiteError(f"{page}: unknown command {unknown[0]} in the formula {formula}")
    return mathml
