import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from limits import BRIEF
from oracle import Tiny, line
from sampling import long_case

import cacheopt as co

NASTY = "<script src=x $x^$"


class Read(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def page(what, tmp_path):
    co.write_report(what, tmp_path / "page.html")
    return Read((tmp_path / "page.html").read_text(encoding="utf-8"))


@pytest.fixture
def result():
    net = line({NASTY: 1, "b": 0, "c": 0}, {"<script>": "c", "y": "c"}, [("<script>", NASTY, 3), ("y", NASTY, 1)])
    return co.solve(co.CachingGain(net))


def test_the_answer_and_the_advice(result, tmp_path):
    text = page(result, tmp_path).text
    assert "Keeping 1 copy at 1 node brings the caching gain to 6; no plan does better." in text
    assert f"Cache room pays most at {NASTY}, where one more unit raises the caching gain by about 2." in text


def test_names_stay_text_and_nothing_is_fetched(result, tmp_path):
    read = page(result, tmp_path)
    assert not read.tags & {"script", "link"} and read.addresses
    for address in read.addresses:
        kind, content = address.split(",")
        tags = {element.tag.rpartition("}")[2] for element in ElementTree.fromstring(base64.b64decode(content)).iter()}
        assert kind == "data:image/svg+xml;base64" and "script" not in tags
    notebook = Read(result._repr_html_())
    assert NASTY in notebook.text and "script" not in notebook.tags


def test_a_heuristics_margin_is_not_understated(tmp_path):
    result = co.solve(co.CachingGain(co.scenario("gain/abilene")), "random")
    stated = float(re.search(r"by more than ([\d.]+)\s%", page(result, tmp_path).text).group(1)) / 100
    assert 0 <= stated - (result.bound / result.objective - 1) <= 1e-4


@pytest.mark.parametrize(
    "build", [co.Fair, co.Kelly, co.RateControl, long_case(co.Elastic), lambda net: co.Elastic(net, routing="free")]
)
def test_a_folder_gives_the_same_page_as_its_result(build, tmp_path, run):
    result = co.solve(build(Tiny(0).instance()), **BRIEF)
    co.write(result, tmp_path / "result")
    assert run("report", tmp_path / "result")[0] == 0
    assert Read((tmp_path / "result" / "report.html").read_text(encoding="utf-8")).text == page(result, tmp_path).text


def test_an_infeasible_problem(tmp_path):
    net = line({"a": 0, "b": 0}, {"x": "b"}, [("x", "a", 2)], capacity=1)
    assert "No plan meets all the limits" in page(co.solve(co.Kelly(net)), tmp_path).text


def test_only_a_report_is_overwritten(result, tmp_path):
    (mine := tmp_path / "mine.html").write_text("<p>mine")
    with pytest.raises(co.InputError, match="not an earlier report"):
        co.write_report(result, mine)
    assert mine.read_text() == "<p>mine"


def test_a_folder_of_another_kind(tmp_path, run):
    co.write(Tiny(0).instance(), tmp_path)
    code, _, error = run("report", tmp_path)
    assert code == 2 and "is an instance" in error


def test_a_study(tmp_path):
    settings = (
        f'title = "{NASTY}"\nscenarios = "gain/abilene"\nmethods = ["random", "exact"]\nparameters.cache = [1, 2]'
    )
    (tmp_path / "mine.toml").write_text(settings)
    co.run_study(tmp_path / "mine.toml", tmp_path / "out", jobs=1)
    read = page(tmp_path / "out", tmp_path)
    assert "The optimum is proven in 2 of 2 cases." in read.text and "the order is exact" in read.text
    assert len(read.addresses) == 2 and NASTY in read.text and "script" not in read.tags
