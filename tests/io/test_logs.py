import gzip
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import cacheopt as co
from cacheopt.io import limits
from cacheopt.io.logs import LogOptions, log_files, numbering
from cacheopt.io.logs.chunk import Tally
from cacheopt.io.logs.stream import stream_log

WEB = """\
192.0.2.1 - frank [10/Oct/2025:13:55:30 -0700] "GET /a.gif HTTP/1.0" 200 2326
2001:db8::7 - - [10/Oct/2025:22:55:35 +0200] "GET /a.gif HTTP/1.1" 304 - "http://x.example/" "Agent [1] \\"2\\""
192.0.2.9 this line is broken
192.0.2.1 - - [10/Oct/2025:13:55:36 -0700] "POST /form HTTP/1.1" 200 10

192.0.2.1 - - [10/Oct/2025:13:55:37 -0700] "GET /gone HTTP/1.1" 404 10
192.0.2.1 - - [10/Oct/2025:13:55:40 -0700] "GET /b?x=1 HTTP/2.0" 206 500
"""


def rows(frame):
    return frame.to_numpy().tolist()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_web_log_gives_rates_and_sizes_and_keeps_no_address(pack, save):
    demand = co.read_log(save("paris.access.log.2.gz", pack(WEB.encode())))
    assert rows(demand) == [["/a.gif", "paris", 0.2, 2326, 1163], ["/b?x=1", "paris", 0.1, 500, 500]]
    notes = "\n".join(demand.attrs["notes"])
    assert "1 unreadable line (not in Common or Combined Log Format): line 3" in notes
    assert "no successful GET: 2" in notes
    assert "192.0" not in notes


def test_one_file_a_site(save):
    paths = [save("logs/a.log", "x\nx\ny\n"), save("logs/a.log.1", "x\n"), save("logs/b.txt", "x\n")]
    assert rows(co.read_log(paths[0].parent)) == [["x", "a", 3], ["y", "a", 1], ["x", "b", 1]]
    assert rows(co.read_log({"Rome": paths}, duration=2)) == [["x", "Rome", 2], ["y", "Rome", 0.5]]
    with pytest.raises(co.InputError, match="twice"):
        co.read_log([paths[0], paths[0]])


@pytest.mark.parametrize(
    ("first", "last", "options"),
    [
        ("0", "10", {}),
        ("0,5", "10,5", {}),
        ("1700000000000", "1700000010000", {}),
        ("0", "10000", {"time_format": "ms"}),
        ("2026-03-02T20:00:00Z", "2026-03-02T21:00:10+01:00", {}),
        ("31.12.2025 23:59:55", "01.01.2026 00:00:05", {}),
        ("2 Mar 2026 20:00:00", "2 Mar 2026 20:00:10", {}),
        ("10/Oct/2025:13:59:55 -0700", "10/Oct/2025:14:00:05 -0700", {}),
        ("Mon, 02 Mar 2026 20:00:00 GMT", "Mon, 02 Mar 2026 21:00:10 +0100", {}),
        ("Mar 2, 2026 @ 20:00:00.250", "March 2nd 2026, 20:00:10.250", {}),
        ("2026-03-02 20:00:00.5 UTC", "2026-03-02 20:00:10.500000 UTC", {}),
        ("2026-03-02 20:00:00,5", "2026-03-02 20:00:10.5 +0000 UTC", {}),
        ("Mon Mar  2 20:00:00 2026", "Mon Mar  2 15:00:10 EST 2026", {}),
        ("Mar 2, 2026, 11:59:55\u202fAM", "Mar 2, 2026, 12:00:05 PM", {}),
        ("2026-03-29 01:59:55 CET", "2026-03-29 03:00:05 CEST", {}),
        ("2026-03-02 20:00:00 Europe/Paris", "2026-03-02T14:00:10-05:00[America/New_York]", {}),
        ("2026-03-29 01:59:55", "2026-03-29 03:00:05", {"time_zone": "Europe/Paris"}),
        ("29/Mar/2026:01:59:55", "29/Mar/2026:01:00:05 +0000", {"time_zone": "Europe/Paris"}),
        ("2026-03-02 08:00:00 CST", "2026-03-02 00:00:10 UTC", {"time_zone": "Asia/Shanghai"}),
        ("01/02/2026 23:59:55", "02/02/2026 00:00:05", {"time_format": "%d/%m/%Y %H:%M:%S"}),
    ],
)
def test_times(first, last, options, save):
    path = save("log.csv", f"Export\nTimestamp;Client;Site;URL\n{last};192.0.2.1;a;007\n{first};192.0.2.2;a;7\n")
    assert rows(co.read_log(path, **options)) == [["007", "a", 0.1], ["7", "a", 0.1]]


def test_a_bad_line_of_a_table_costs_only_itself(save):
    good = b"".join(b"%d,a,x,1 kB\n" % second for second in range(9))
    bad = b'5,a,"y\n5,a\nsoon,a,y,1\n5,,y,1\n5,a,y,big\n5,a,\xff\xfe\x81,1\n'
    demand = co.read_log(save("log.csv", b"time,node,item,size\n" + bad + good + b'10,a,"y,z",\n'))
    assert rows(demand.fillna(0)) == [["x", "a", 0.9, 1000], ["y,z", "a", 0.1, 0]]
    assert sorted(note.rpartition("): ")[2] for note in demand.attrs["notes"][:-1]) == [
        "line 4", "line 5", "line 6", "line 7", "lines 2, 3"
    ]  # fmt: skip


def test_columns_by_position(save):
    path = save("trace.txt", "0 17 100\n4 17 100\n")
    with pytest.raises(co.InputError, match="--column time=1"):
        co.read_log(path)
    assert rows(co.read_log(path, columns={"time": "1", "item": "2", "size": "3"})) == [["17", "trace", 0.5, 100]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_ids_in_any_encoding(encoding, save):
    demand = co.read_log(save("a.txt", "7\r\n007\r\nSão\r\n7".encode(encoding)))
    assert rows(demand) == [["7", "a", 2], ["007", "a", 1], ["São", "a", 1]]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "time,item\n01/02/2026,x\n", "ambiguous; see --time-format"),
        ("a.csv", "time,item\n2026-03-02 08:00:00 CST,x\n", "--time-zone"),
        ("a.csv", "item,hits\nx,5\n", "--demand"),
        ("a.csv", "item;size\nx;1.234\n", "--decimal"),
        ("a.log", "\n", "no requests"),
        ("a.log.gz", gzip.compress(b"1\n2\n" * 999)[:-9], "cut short"),
        ("a.int32be", b"\0\0\0\1\0", "cut short"),
    ],
    ids=range(7),
)
def test_refusals(name, content, message, save):
    with pytest.raises(co.InputError, match=message):
        co.read_log(save(name, content))


def test_the_stream_keeps_order_and_line_numbers_across_chunks(save, monkeypatch):
    monkeypatch.setattr(limits, "MB", 64)
    lines = [f"{second},é{second % 3},i{second % 7}" for second in range(500)]
    lines[400] = "broken"
    [file] = log_files(save("log.csv", "\r\n".join(["time,node,item", *lines])))
    tally = Tally("log")
    chunks = list(stream_log(file, tally, LogOptions()))
    item, node, time = (np.concatenate([chunk[at].tolist() for chunk in chunks]) for at in range(3))
    assert len(chunks) > 50
    assert [f"{t:g},{n},{i}" for t, n, i in zip(time, node, item, strict=True)] == lines[:400] + lines[401:]
    assert all(chunk.size is None for chunk in chunks)
    assert tally.faults() == ["log: 1 unreadable line (not the header's 3 cells): line 402"]


def test_memory_does_not_grow_with_the_lines(save, monkeypatch):
    monkeypatch.setattr(limits, "MB", 8192)
    monkeypatch.setattr(numbering, "BATCH", 2000)
    peaks = []
    for repeats in (200, 600, 6000):
        path = save("a.log", "".join(f"{number}\n" for number in range(100)) * repeats)
        tracemalloc.start()
        assert co.read_log(path)["rate"].tolist() == [repeats] * 100
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


@pytest.mark.parametrize("seed", range(4))
def test_counts_across_batches_equal_a_plain_count(seed, save, monkeypatch):
    monkeypatch.setattr(limits, "MB", 512)
    monkeypatch.setattr(numbering, "BATCH", 100)
    rng = np.random.default_rng(seed)
    log = pd.DataFrame({"item": rng.zipf(1.3, 3000) % 400, "size": rng.integers(1, 99, 3000)})
    log["node"] = np.where(np.arange(3000) < 900 * seed, "first", rng.choice(["first", "b", "c"], 3000))
    found = co.read_log(save("log.csv", log.to_csv(index=False))).astype({"item": int})
    groups = log.groupby(["item", "node"])["size"]
    assert found["rate"].is_monotonic_decreasing
    found = found.set_index(["item", "node"]).sort_index()
    assert found["rate"].tolist() == groups.size().tolist()
    assert found["sent"].tolist() == pytest.approx(groups.mean().tolist())
    assert found["size"].groupby("item").first().tolist() == log.groupby("item")["size"].max().tolist()
