import zipfile

import openpyxl
import pytest

import cacheopt as co
from cacheopt.io import read_solution, read_table


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.active.append(["Read me first"])
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "plan.xlsx")
        return tmp_path / "plan.xlsx"

    return workbook


@pytest.fixture
def plan(workbook):
    return workbook(
        Nodes=[
            ["Sites"],
            [],
            [None, "Node", "Cache"],
            [None, "São Paulo", 2],
            [None, "007", 1.5],
            [None, 7, 0],
            [None, "NA", 1],
        ],
        links=[["from", "to", "cost"], ["São Paulo", "007", "1,5"], [], ["007", 7, 1234.5], [7, "NA", 3]],
        items=[["item", "server"], ["film", "NA"], ["None", 7]],
        requests=[["item", "node", "rate"], ["film", "São Paulo", 0.25], ["None", "007", "2"]],
        placement=[["node", "item"], ["007", "film"]],
    )


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, change(data) if name.endswith("sheet2.xml") else data)
    return path


def test_four_sheets_are_an_instance_and_a_fifth_its_placement(plan, assert_clean):
    net = co.read(plan)
    assert_clean(net)
    assert read_solution(plan, net).placement.frame(net).to_numpy().tolist() == [["007", "film", 1]]


def test_a_missing_sheet_and_a_faulty_row_are_named(workbook):
    with pytest.raises(co.InputError, match="no sheet 'links'; it has Sheet, nodes"):
        co.read(workbook(nodes=[["node"]]))
    with pytest.raises(co.InputError, match="sheet a, row 2: cache '2 Gb'"):
        read_table(workbook(a=[["node", "cache"], ["x", "2 Gb"]]), "nodes")


def test_a_number_shown_with_leading_zeros_is_that_name(workbook):
    path = workbook(nodes=[["node"], [7], [7]])
    book = openpyxl.load_workbook(path)
    book["nodes"]["A2"].number_format = "000"
    book.save(path)
    assert read_table(path, "nodes").text("node").tolist() == ["007", "7"]


def test_a_formula_gives_its_value_and_is_never_taken_for_blank(workbook):
    path = workbook(nodes=[["node", "cache"], ["a", 1], ["b", "=2*3"]])
    assert read_table(path, "nodes").frame["cache"].tolist() == [1, "=2*3"]
    rewrite(path, lambda data: data.replace(b"<v />", b"<v>6</v>").replace(b"<v></v>", b"<v>6</v>"))
    assert read_table(path, "nodes").frame["cache"].tolist() == [1, 6]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: b'<!DOCTYPE x [<!ENTITY a "aaaa">]>' + data, "XML entities"),
        (lambda data: data + b" " * 40_000_000, "compression bombs"),
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: data.replace(b"<sheetData>", b"<sheetData>" + b"<a>" * 200), "nested more than"),
        (lambda data: data.replace(b"</row>", b"<c/>" * 600_000 + b"</row>", 1), "elements in one row"),
    ],
)
def test_a_hostile_or_damaged_workbook_is_refused(change, message, plan):
    with pytest.raises(co.InputError, match=message):
        co.read(rewrite(plan, change))


def test_a_workbook_that_is_cut_short_is_refused(plan):
    plan.write_bytes(plan.read_bytes()[:-200])
    with pytest.raises(co.InputError, match="cut short"):
        co.read(plan)


def test_a_sheet_can_be_a_log_or_a_map(workbook):
    path = workbook(log=[["time", "item"], [0, 7], [2.0, 7]], links=[["from", "to", "weight"], ["a", 1, 2.5]])
    assert co.read_log(path).to_numpy().tolist() == [["7", "plan", 1]]
    assert list(co.read_topology(path).edges(data="cost")) == [("a", "1", 2.5)]
