"""The pages of the manual, and their examples, which tests/test_docs.py runs."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```(?P<language>\w+)\n(?P<code>.*?)^```$", re.MULTILINE | re.DOTALL)
HEADING = re.compile(r"^#+ (.+)$", re.MULTILINE)
CODE = re.compile(r"^```.*?^```$|`[^`]+`", re.MULTILINE | re.DOTALL)
LOCAL_LINK = re.compile(r"\]\((?!https?:)([^)#]+)")


class SiteError(Exception):
    """What the author of a page has to mend."""


class Example(NamedTuple):
    language: str
    code: str
    output: str  # what the page says that it prints
    page: Path
    title: str  # of the page
    section: str

    @property
    def link(self) -> str:
        """From a page of the reference."""
        anchor = re.sub(r"[^\w -]", "", self.section.lower()).replace(" ", "-")
        words = self.title if self.section == self.title else f"{self.title}: {self.section}"
        return f"[{words}](../{self.page.relative_to(ROOT).as_posix()}#{anchor})"


def manual_pages() -> list[Path]:
    return [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def linked_files(page: Path) -> Iterator[Path]:
    for target in LOCAL_LINK.findall(CODE.sub("", page.read_text(encoding="utf-8"))):
        file = (page.parent / target).resolve()
        if not (file.is_file() and file.is_relative_to(ROOT)):
            raise SiteError(f"{page.relative_to(ROOT)} links to {target}, which is no file of the repository")
        yield file


@cache
def examples(language: str) -> list[Example]:
    return [example for page in manual_pages() for example in _examples_of(page) if example.language == language]


def _examples_of(page: Path) -> Iterator[Example]:
    text = page.read_text(encoding="utf-8")
    blocks = list(BLOCK.finditer(text))
    for block, following in zip(blocks, [*blocks[1:], None], strict=False):
        headings = HEADING.findall(BLOCK.sub("", text[: block.start()]))
        output = following["code"] if following and following["language"] == "text" else ""
        yield Example(block["language"], block["code"], output, page, headings[0], headings[-1])


def fenced(language: str, code: str) -> str:
    return f"```{language}\n{code.rstrip()}\n```"


def table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))


def prose(text: str) -> str:
    """Plain text as one line of Markdown. Only its `code` is markup."""
    pieces = re.split(r"(`[^`]+`)", " ".join(text.split()))
    return "".join(piece if piece.startswith("`") else _escaped(piece) for piece in pieces)


def _escaped(text: str) -> str:
    return re.sub(r"[&<\\*_\[\]{}|$]", lambda sign: f"&#{ord(sign[0])};", text)
