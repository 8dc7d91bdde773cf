"""Folders of logs as servers, shippers and people leave them."""

import gzip
import io
import json
import tarfile
from datetime import UTC, datetime

import pytest

import cacheopt as co

START = 1_772_445_600


def web(seconds, url="/a"):
    stamps = (f"{datetime.fromtimestamp(START + second, UTC):%d/%b/%Y:%H:%M:%S}" for second in seconds)
    return "".join(f'192.0.2.1 - - [{stamp} +0000] "GET {url} HTTP/1.1" 200 50\n' for stamp in stamps)


def tar(files):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


@pytest.fixture
def logs(save, tmp_path):
    def logs(files):
        for name, content in files.items():
            save(f"logs/{name}", content)
        return tmp_path / "logs"

    return logs


def counted(folder, **options):
    demand = co.read_log(folder, **{"duration": 1} | options)
    return demand.groupby("node")["rate"].sum().to_dict(), "\n".join(demand.attrs["notes"])


@pytest.mark.parametrize(
    ("names", "sites"),
    [
        ("2026-03-01/edge.log 2026/03/02/edge.log.1 edge.log", {"edge": 3}),
        ("paris/access.log paris/old/access.log.1 rome/nginx/access.log", {"paris": 2, "rome": 1}),
        ("paris/www.log paris/img.log rome/www.log", {"paris": 2, "rome": 1}),
        ("eu/paris.log eu/rome.log us/denver.log", {"paris": 1, "rome": 1, "denver": 1}),
        ("paris-2026-03-01.log paris-20260302.log 2026-03-01-rome.log", {"paris": 2, "rome": 1}),
        ("E2X.2026-03-01-20.a1b2c3d4 E2X.2026-03-01-21.0badcafe", {"E2X": 2}),
        ("site=a/day=1/part-00000-7f.c000.txt site=a/day=2/part-0.txt site=b/part-1.txt", {"a": 2, "b": 1}),
        ("part-00000 part-00001", {"logs": 2}),
        ("nginx/access.log varnish/access.log", {"nginx": 1, "varnish": 1}),
        ("paris/nginx.log rome/varnish.log", {"paris": 1, "rome": 1}),
        ("10.0.0.1/access.log 2/access.log 2/2026/03/access.log", {"10.0.0.1": 1, "2": 2}),
        ("monday/paris.log tuesday/paris.log", {"paris": 2}),
        ("pop1.log pop2.log", {"pop1": 1, "pop2": 1}),
    ],
)
def test_the_site_of_each_file(names, sites, logs):
    files = {name: web([second]) for second, name in enumerate(names.split())}
    found, notes = counted(logs(files | {"_SUCCESS": "", ".part.crc": "x", "error.log": "no such file"}))
    assert found == sites
    assert "error.log: not read" in notes


def test_files_of_one_name_are_told_apart_by_their_folders(logs):
    folder = logs({"paris/access.log": web([0]), "rome/access.log": web([0])})
    assert counted([folder / "paris/access.log", folder / "rome/access.log"])[0] == {"paris": 1, "rome": 1}
    (folder / "paris/loop").symlink_to(folder)
    (folder / "paris/current.log").symlink_to(folder / "paris/access.log")
    assert counted(folder)[0] == {"paris": 1, "rome": 1}


def test_sites_that_follow_each_other_are_doubted(logs):
    assert "successive logs" in counted(logs({"first.log": web([0, 1]), "second.log": web([2, 3])}))[1]


def test_an_empty_file_needs_no_columns(logs):
    assert counted(logs({"a.log": web([0]), "a.log.1": ""}), where="status=200")[0] == {"a": 1}


def test_a_map_among_the_logs_is_left_out_but_no_log_is(logs):
    found, notes = counted(logs({"a.log": web([0]), "map.csv": "source,target\na,b\n"}))
    assert found == {"a": 1}
    assert "map.csv: not read" in notes
    with pytest.raises(co.InputError, match=r"b\.log: no known format"):
        counted(logs({"b.log": "some other format\n"}))


def test_a_tar_archive_is_a_folder(save):
    whole = tar({"./x/paris.log": web([0, 1]).encode(), "../x/rome.log.gz": gzip.compress(web([2]).encode())})
    assert counted(save("logs.tgz", gzip.compress(whole)))[0] == {"paris": 2, "rome": 1}
    for damaged in (whole[:600], whole[:1024], whole[:1024] + b"x" * 200 + whole[1224:], whole + whole):
        with pytest.raises(co.InputError, match=r"damaged|cut short"):
            counted(save("logs.tar", damaged))
    with pytest.raises(co.InputError, match=r"logs\.tar/a/b\.gz: the gzip file is cut short"):
        counted(save("logs.tar", tar({"a/b.gz": gzip.compress(b"a\n")[:-5]})))


@pytest.mark.parametrize("header", ["", "time,url\n"])
@pytest.mark.parametrize(
    "spans",
    [
        [(0, 8), (0, 8), (8, 12)],
        [(0, 8), (5, 12)],
        [(5, 12), (0, 8)],
        [(0, 4), (0, 12), (0, 9)],
        [(0, 12), (3, 6)],
        [(0, 6), (2, 9), (4, 12)],
        [(n, n + 3) for n in range(10)],
    ],
    ids=str,
)
def test_lines_that_files_share_count_once(spans, header, logs):
    def text(seconds):
        return header + "".join(f"{START + second},/a\n" for second in seconds) if header else web(seconds)

    found, notes = counted(logs({f"edge.log.{n}": text(range(*span)) for n, span in enumerate(spans)}))
    assert found == {"edge": 12}
    assert " too: " in notes


def test_lines_that_are_merely_alike_all_count(logs, save):
    assert counted(logs({"a.log": web([0, 1, 1]), "a.log.1": web([1, 1, 2]), "b.log": web([0, 1, 1])}))[0] == {
        "a": 6,
        "b": 3,
    }
    rotations = [save("x.log", web(range(0, 200, 2))), save("x.log.1", web(range(1, 200, 2)))]
    assert "overlap by 197 s" in counted(rotations)[1]


def test_exports_that_name_their_sites_may_overlap_under_any_names(logs):
    rows = [f"{START + second},/a,FRA\n" for second in range(9)]
    files = {"first.csv": "time,url,pop\n" + "".join(rows[:6]), "second.csv": "time,url,pop\n" + "".join(rows[3:])}
    assert counted(logs(files))[0] == {"FRA": 9}


def test_a_packed_copy_counts_once_even_without_times(logs):
    assert counted(logs({"a.log.1": "x\ny\n", "a.log.1.gz": gzip.compress(b"x\ny\n")}))[0] == {"a": 2}


def test_a_site_whose_log_covers_less_has_its_own_span(logs):
    files = {"long.log": web(range(0, 6001, 200)), "short.log": web(range(5400, 6001, 50))}
    folder = logs(files | {"quiet.log": web([2000, 2500, 4000]), "visit.log": web([7] * 9 + [8])})
    rates, notes = counted(folder, duration=None)
    assert rates == pytest.approx({"long": 31 / 6000, "short": 13 / 600, "quiet": 3 / 6000, "visit": 10 / 6000})
    assert "own spans: 'short' 600 s" in notes
    assert "silent for the rest: 'visit'" in notes
    assert counted(folder, duration=100)[0]["short"] == 0.13


def test_a_stray_time_does_not_lengthen_the_log(save):
    path = save("a.log", web([*range(6), -40_000_000, *range(6, 11)]))
    rates, notes = counted(path, duration=None)
    assert rates == {"a": 1.2}
    assert "stray times such as 2024-11-24" in notes
    net = co.assemble(None, co.read_log(path), cache="1 kB")
    assert co.simulate(net, "lru", log=path, warm_up=0).hit_ratio == pytest.approx(11 / 12)


def test_sites_are_grouped_by_pattern(logs):
    folder = logs({"cdn.csv": "url,pop\n/a,FRA56-P1\n/a,FRA2-C1\n/a,MAD50-P2\n", "fra-old.log": "/a\n"})
    assert "--site 'FRA*=FRA'" in counted(folder)[1]
    assert counted(folder, sites={"FRA*": "Frankfurt"})[0] == {"Frankfurt": 3, "MAD50-P2": 1}


def test_one_object_is_one_item(logs):
    folder = logs(
        {"a.log": web([0, 1], "/x"), "b.log": web([0], "http://h.example/x") + web([1], "https://H.example:443/x")}
    )
    demand = co.read_log(folder)
    assert demand.to_numpy().tolist() == [["/x", "a", 2, 50], ["/x", "b", 2, 50]]
    net = co.assemble(None, demand, cache="50 B")
    for log in (folder, folder / "b.log"):
        assert co.simulate(net, "lru", log=log, warm_up=0).hit_ratio == 0.5
    demand = co.read_log(logs({"c.log": web([0], "http://other.example/x")}))
    assert set(demand["item"]) == {"/x", "h.example/x", "other.example/x"}
    assert "with and without a host" in " ".join(demand.attrs["notes"])


def test_inspect_shows_what_was_understood(logs, run):
    rows = f"{START},/a,200,x\n{START + 4},/a,200,x\n{START},/b,404,x\nsoon,/a,200,x\n"
    folder = logs({"paris.csv": "ts,URL,status,extra\n" + rows})
    for target in (folder, folder / "paris.csv"):
        facts = json.loads(run("inspect", target, "--json")[1])
        [file] = facts["files"]
        assert file["columns"] == {"item": "URL", "time": "ts", "status": "status"}
        assert (file["unused"], file["kept"], list(file["dropped"].values())) == (["extra"], 2, [1, 1])
        assert facts["sites"] == [
            {"node": "paris", "requests": 2, "first": START, "last": START + 4, "seconds": 4, "rate": 0.5}
        ]
    assert "2026-03-02 10:00:04" in run("inspect", folder)[1]
    for _ in range(2):  # the instance is no log
        assert "2 kept, 2 dropped" in run("generate", "--log", folder, "--out", folder / "net", "--force")[1]


@pytest.mark.long
def test_several_processes_count_what_one_does(logs, run, tmp_path):
    files = {f"{site}.log.{n}": web(range(5 * n, 5 * n + 8), f"/{site}") for site in "ab" for n in range(3)}
    folder = logs(files | {"c.log": web([1, 9], "http://h.example/a"), "d.log": ""})
    alone, shared = (run("generate", "--log", folder, "--jobs", n, "--out", tmp_path / str(n)) for n in (1, 2))
    assert alone[0] == 0 and alone[2] == shared[2]
    for table in ("items.csv", "requests.csv"):
        assert (tmp_path / "1" / table).read_text() == (tmp_path / "2" / table).read_text()
    logs({"e.log.gz": gzip.compress(b"a\n")[:-5]})
    code, _, error = run("inspect", folder, "--jobs", 2)
    assert code == 2 and "e.log.gz: the gzip file is cut short" in error
