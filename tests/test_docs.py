"""The examples in the README, the docs and examples/ run, and print what the pages say."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from sampling import long_case

import cacheopt as co

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LONG_PAGES = {
    "elastic.md",
    "examples.md",
    "gallery.md",
    "methods.md",
    "parts.md",
    "planning.md",
    "reports.md",
    "sizing.md",
    "studies.md",
    "variants.md",
}
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def commands(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("cacheopt ")]


def has_examples(page):
    return any(kind == "python" or (kind == "sh" and commands(text)) for kind, text in blocks(page))


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


EXAMPLES = [long_case(page) if page.name in LONG_PAGES else page for page in PAGES if has_examples(page)]


@pytest.mark.parametrize("page", EXAMPLES, ids=lambda page: page.name)
def test_the_examples_of_a_page(page, scratch, run, capsys):
    names, printed = {"__name__": "example"}, None
    for kind, text in blocks(page):
        if kind == "text" and printed is not None:
            assert [line.rstrip() for line in printed.splitlines()] == text.splitlines()
        printed = None
        if kind == "python":
            exec(compile(text, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif kind == "toml":
            (scratch / text.splitlines()[0].removeprefix("# ")).write_text(text, encoding="utf-8")
        elif kind == "sh":
            for command in commands(text):
                code, _, errors = run(*command)
                assert not code, (command, errors)


@pytest.mark.long
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_an_example_script(script, scratch, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [script.name])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out or list(scratch.glob("*.png"))


def test_the_worked_variants_are_short():
    examples = [text for kind, text in blocks(ROOT / "docs" / "variants.md") if kind == "python" and "solve" in text]
    assert len(examples) >= 6
    assert max(len(text.splitlines()) for text in examples) <= 15


def test_the_gallery_is_short_and_cites_its_papers():
    page = ROOT / "docs" / "gallery.md"
    assert max(len(text.splitlines()) for kind, text in blocks(page) if kind == "python") <= 15
    assert all(re.match(r'.+\n\n"[^"]{20,}"', part) for part in page.read_text(encoding="utf-8").split("\n## ")[1:])


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    return re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", list(filter(links, PAGES)), ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        path = page.parent / target if target else page
        assert path.exists()
        assert not anchor or anchor in anchors(path)


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in co.__all__ if not re.search(rf"[` ]{name}[`(]", text)] == []
