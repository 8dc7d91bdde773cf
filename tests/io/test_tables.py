import gzip
import re
import unicodedata

import pytest

import cacheopt as co
from cacheopt.io import read_table


def european(text):
    return text.replace(",", ";").replace(".", ",")


def on_header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "decimal commas": european,
    "thousands points": lambda text: european(text).replace("1234", "1.234"),
    "thousands spaces": lambda text: european(text).replace("1234", "1\u202f234"),
    "thousands commas": lambda text: text.replace("1234.5", '"1,234.5"'),
    "sep line": lambda text: "sep=:\n" + text.replace(",", ":"),
    "pipes": lambda text: text.replace(",", "|"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "header case": on_header(lambda header: header.upper().replace(",", " , ")),
    "title": lambda text: "Cache size per node, March\n\n" + text,
    "blank rows": lambda text: text.replace("\n", "\n\n  \n,,\n"),
    "empty column": on_header(lambda header: header + ",remark"),
    "index column": lambda text: "," + text.rstrip().replace("\n", "\n9,"),
    "quoted": lambda text: re.sub(r"[^,\n]+", r' "\g<0>"', text),
    "code fence": lambda text: f"```csv\n{text}```\n",
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_as_people_save_it_gives_the_clean_instance(way, clean, folder, assert_clean):
    assert_clean(co.read(folder(**{kind: SAVED_AS[way](text) for kind, text in clean.items()})))


def test_the_clean_instance_has_its_values_and_no_warnings(folder):
    net = co.read(folder())
    assert (net.nodes, net.items, net.notes) == (("São Paulo", "007", "7", "NA"), ("film", "None"), ())
    assert net.cache.tolist() == [2, 1.5, 0, 1]
    assert net.link_cost.tolist() == [1.5, 1234.5, 3] * 2
    assert net.tables()["requests"]["path"].tolist() == ["São Paulo>007>7>NA", "007>7"]


def test_file_names_may_differ_in_case_and_suffix(folder, assert_clean):
    path = folder()
    (path / "links.csv").rename(path / "Links.TSV")
    assert_clean(co.read(path))
    (path / "links.txt").write_text("source,target\n")
    with pytest.raises(co.InputError, match="both hold links"):
        co.read(path)


def test_a_missing_table_names_the_near_file(folder):
    path = folder()
    (path / "requests.csv").rename(path / "request.csv")
    with pytest.raises(co.InputError, match=r"no requests.csv \(did you mean 'request.csv'"):
        co.read(path)


def test_synonyms_are_read_and_reported(clean, folder, assert_clean):
    net = co.read(folder(links=clean["links"].replace("source,target,cost", "From,To,Weight")))
    assert_clean(net)
    assert "column 'Weight' is read as cost" in net.notes[-1]


def test_rival_synonyms_need_the_column_option(save):
    path = save("links.csv", "from,to,weight,latency\na,b,1,2\n")
    with pytest.raises(co.InputError, match="'weight', 'latency' could each be cost; choose with --column"):
        read_table(path, "links")
    assert read_table(path, "links", columns={"cost": "Latency"}).frame["cost"].tolist() == [2]
    assert "cost" not in read_table(path, "links", columns={"cost": ""})


@pytest.mark.parametrize("header", ["capacty", "Capcity (Gbit/s)", "bandwith", "max capacity"])
def test_a_misspelt_optional_column_gets_a_warning(header, folder):
    net = co.read(folder(links=f"source,target,{header}\nSão Paulo,007,1\n007,7,1\n7,NA,1\n"))
    assert f"column {header!r} is ignored (did you mean 'capacity'?)" in net.notes[0]


def test_rows_are_numbered_as_a_spreadsheet_shows_them(folder):
    with pytest.raises(co.InputError) as caught:
        co.read(folder(requests="Demand\n\nitem,node,rate\n\nfilm,Sao Paulo,1\nfilm,7,nan\nfilm,7,#DIV/0!\n"))
    assert [fault.partition("requests.csv, ")[2] for fault in caught.value.faults] == [
        "row 5: unknown node 'Sao Paulo' (did you mean 'São Paulo'?)",
        "row 6: rate 'nan' is not a number",
        "row 7: rate '#DIV/0!' is not a number",
    ]


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("node,cache\na,1.234\n", None, [1.234]),
        ("node,cache\na,1.234\n", "comma", [1.234]),
        ("node;cache\na;1,234\n", None, [1.234]),
        ("node;cache\na;1.234\nb;0,5\n", None, [1234, 0.5]),
        ("node;cache\na;1.234\nb;0.5\n", None, [1.234, 0.5]),
        ("node;cache;cache_price\na;1.234;0,5\n", None, [1234]),
        ("node;cache\na;1.234\n", "comma", [1234]),
        ("node;cache\na;1.234\n", "point", [1.234]),
        ('node,cache\na,"1,234"\n', "point", [1234]),
        ('node,cache\na,"1,234"\nb,"1,234,567"\n', None, [1234, 1234567]),
        ("node;cache\na;1'234.5\nb;1,5E+3\nc;１２\n", None, [1234.5, 1500, 12]),
    ],
)
def test_decimal_marks(text, decimal, expected, save):
    assert read_table(save("nodes.csv", text), "nodes", decimal=decimal).frame["cache"].tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("node;cache\na;1.234\n", "row 2: cache '1.234' could be 1.234 or 1234; give --decimal"),
        ('node,cache\na,"1,234"\n', "could be 1234 or 1.234; give --decimal"),
        ("node,cache\na,1,5\n", "row 2: 3 cells under a header of 2"),
        ('node,cache\na,1\n"b,2\nc,3\n', "line 3: a quotation mark is never closed"),
        ('node,cache\n"a,1\n"b,2\n', "line 2: text follows a closing quotation mark"),
        ("node,cache\na,1\nb", "row 3: .* cut short"),
        ("node,Node\na,b\n", "could each be node"),
        ("node,cache,cache\na,1,2\n", "'cache' appears twice"),
        ("a,1\nb,2\n", "no column 'node'; row 1 has 'a', '1'.*--column node=HEADER"),
        ("node\nМосква\n".encode("cp1251"), "line 2: .* --encoding"),
        ("node\nŁódź\n".encode("cp1250"), "line 2: .* --encoding"),
        ("node\nZürich\n".encode() + "Genève\n".encode("cp1252"), "line 3: .* mixes encodings"),
        ("node\nab\n".encode("utf-16")[:-1], "cut short"),
        ("node\na\0\n" + "b\n" * 9, "line 2: a NUL"),
        (b"", "is empty"),
        (b"PK\x03\x04....", "zip archive"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_refused_with_its_cause(content, message, save):
    with pytest.raises(co.InputError, match=message):
        read_table(save("nodes.csv", content), "nodes")


def test_the_encoding_option_leaves_utf8_files_alone(save):
    for content in ("node\nМосква\n".encode("cp1251"), "node\nМосква\n".encode()):
        assert read_table(save("n.csv", content), "nodes", encoding="cp1251").text("node").tolist() == ["Москва"]


@pytest.mark.parametrize(
    "options", [{"encoding": "zlib"}, {"decimal": ";"}, {"delimiter": ",,"}, {"columns": {"rat": "x"}}]
)
def test_bad_options_are_refused(options, folder):
    with pytest.raises(co.InputError):
        co.read(folder(), **options)


def test_a_row_of_totals_is_skipped_and_reported(clean, folder, assert_clean):
    net = co.read(folder(requests=clean["requests"] + "Total,,2.25\n"))
    assert_clean(net)
    assert "row 4: skipped as a row of totals" in net.notes[0]
