"""One small history, as each server writes it."""

import bz2
import gzip
import io
import json
import lzma
import random
import re
import struct
from contextlib import suppress
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cacheopt as co

START, CLIENT, HOST = 1_790_035_170, "198.51.100.23", "media.example.net"  # 30 s before midnight
EVENTS = [  # seconds, method, path, status, bytes
    (0, "GET", "/film", 200, 9000),
    (10, "GET", "/logo", 200, 70),
    (20, "POST", "/form", 200, 5),
    (40, "GET", "/film", 304, 0),
    (50, "GET", "/lost", 404, 11),
    (100, "GET", "/film", 206, 3000),
]


def fields(second, method, path, status, size):
    when = datetime.fromtimestamp(START + second, UTC)
    names = {"unix": START + second, "m": method, "p": path, "s": status, "b": size, "c": CLIENT, "h": HOST}
    times = {"iso": "%Y-%m-%dT%H:%M:%SZ", "clf": "%d/%b/%Y:%H:%M:%S", "day": "%Y-%m-%d", "tod": "%H:%M:%S"}
    return names | {name: f"{when:{pattern}}" for name, pattern in times.items()} | {"compact": f"{when:%Y%m%d%H%M%S}"}


def lines(template, header=""):
    return header + "".join(template.format(**fields(*event)) + "\n" for event in EVENTS)


def objects(make):
    return "".join(json.dumps(make(fields(*event))) + "\n" for event in EVENTS)


COMMON = '[{clf} +0000] "{m} {p} HTTP/1.1" {s} {b} "-" "agent 7"'
TABLE = lines("{unix},{m},{p},{s},{b}", "time,method,url,status,bytes\n")
LOGS = {  # the text, and what stands before the path in an item's name
    "combined": (lines("{c} - - " + COMMON), ""),
    "client by name": (lines("dsl-7.isp.example - Jo Doe " + COMMON), ""),
    "forwarded, without a user": (lines("203.0.113.4, {c} " + COMMON), ""),
    "bare client": (lines("{c} " + COMMON), ""),
    "vhost": (lines("{h}:443 {c} - - " + COMMON), HOST),
    "syslog": (lines("Sep 21 23:59:30 edge1 nginx[7]: {c} - - " + COMMON), ""),
    "syslog 5424 and vhost": (lines("<190>1 {iso} edge1 nginx 7 - - {h} {c} - - " + COMMON), HOST),
    "squid": (lines("{unix}.000      3 {c} TCP_HIT/{s} {b} {m} http://jo:pw@{h}{p} - NONE/- -"), f"http://{HOST}"),
    "s3": (
        lines('o {h} [{clf} +0000] {c} - R REST.{m}.OBJECT {p} "{m} {p}?sig={unix} HTTP/1.1" {s} - {b} - 1 1'),
        HOST,
    ),
    "alb": (
        lines('h2 {iso} app/x {c}:9 10.0.0.1:80 0.0 0.1 0.0 {s} {s} 31 {b} "{m} https://{h}{p} HTTP/2.0"'),
        f"https://{HOST}",
    ),
    "elb": (
        lines('{iso} lb {c}:9 10.0.0.1:80 0.0 0.1 0.0 {s} {s} 0 {b} "{m} http://{h}{p} HTTP/1.1"'),
        f"http://{HOST}",
    ),
    "haproxy": (
        lines('{c}:9 [{clf}.000] web~ pool/a 0/0/1/2/3 {s} {b} - - ---- 1/1/0/0/0 0/0 {{x}} "{m} {p} HTTP/1.1"'),
        "",
    ),
    "envoy": (lines('[{iso}] "{m} {p} HTTP/2" {s} - 0 {b} 4 3 "{c}" "agent" "id" "{h}" "10.0.0.1:80"'), HOST),
    "cloudfront": (
        lines(
            "{day}\t{tod}\tedge\t{b}\t{c}\t{m}\t{h}\t{p}\t{s}\t-",
            "#Version: 1.0\n#Fields: date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status "
            "cs-uri-query\n",
        ),
        HOST,
    ),
    "iis": (
        "#Software: IIS\n#Fields: date time cs-method cs-uri-stem c-ip sc-status sc-bytes\n"
        + "".join(lines("{day} {tod} {m} {p} {c} {s} {b}").splitlines(True)[:3])
        + "#Date: later\n#Fields: sc-bytes sc-status cs-uri-stem cs-method time date\n"
        + "".join(lines("{b} {s} {p} {m} {tod} {day}").splitlines(True)[3:]),
        "",
    ),
    "nginx": (
        objects(
            lambda f: (
                {"time_local": f"{f['clf']} +0000", "remote_addr": f["c"], "host": f["h"], "status": str(f["s"])}
                | {"request": f"{f['m']} {f['p']} HTTP/1.1", "body_bytes_sent": str(f["b"]), "request_time": "0.01"}
            )
        ),
        HOST,
    ),
    "caddy": (
        '{"level": "info", "ts": 1, "msg": "serving"}\n'
        + objects(
            lambda f: (
                {"ts": f["unix"] + 0.5, "size": f["b"], "status": f["s"]}
                | {
                    "request": {
                        "remote_ip": f["c"],
                        "method": f["m"],
                        "host": f["h"],
                        "uri": f["p"],
                        "headers": {"A": ["b"]},
                    }
                }
            )
        ),
        HOST,
    ),
    "traefik": (
        objects(
            lambda f: (
                {"ClientHost": f["c"], "RequestHost": f["h"], "RequestMethod": f["m"], "RequestPath": f["p"]}
                | {
                    "DownstreamStatus": f["s"],
                    "DownstreamContentSize": f["b"],
                    "StartUTC": f["iso"][:-1] + ".123456789Z",
                }
            )
        ),
        HOST,
    ),
    "cloudflare": (
        objects(
            lambda f: (
                {"ClientIP": f["c"], "ClientRequestHost": f["h"], "ClientRequestMethod": f["m"]}
                | {"ClientRequestURI": f["p"], "EdgeResponseStatus": f["s"], "EdgeResponseBytes": f["b"]}
                | {"EdgeStartTimestamp": f["unix"] * 10**9}
            )
        ),
        HOST,
    ),
    "table": (TABLE, ""),
    "date and time": (lines("{day};{tod};{m};{p};{s};{b}", "Date;Time;Method;URL;Status;Bytes\n"), ""),
    "compact times": (lines("{compact},{m},{p},{s},{b}", "timestamp,method,url,status,bytes\n"), ""),
    "request ids": (lines("{unix},{iso},{m},{p},{s},{b}", "id,ts,verb,request_uri,status_code,body_bytes_sent\n"), ""),
    "host is the client": (lines("{c},{unix},{m},{p},{s},{b}", "host,time,method,url,response,bytes\n"), ""),
}


def read(save, content, name="edge.log", **options):
    demand = co.read_log(save(name, content), **options)
    return demand, "\n".join(demand.attrs["notes"])


def assert_history(demand, prefix=""):
    assert demand.to_numpy().tolist() == [
        [f"{prefix}/film", "edge", pytest.approx(0.03), 9000, 4000],
        [f"{prefix}/logo", "edge", pytest.approx(0.01), 70, 70],
    ]
    assert demand.attrs["units"]["size"] == "bytes"


@pytest.mark.parametrize("name", LOGS)
def test_each_format(name, save):
    text, prefix = LOGS[name]
    demand, notes = read(save, text)
    assert_history(demand, prefix)
    assert "no successful GET: " in notes and CLIENT not in notes


@pytest.mark.long
@pytest.mark.parametrize("name", LOGS)
def test_a_mangled_log_is_a_demand_or_our_error(name, save):
    rng = random.Random(name)
    for _ in range(15):
        data = bytearray(LOGS[name][0].encode())
        for _ in range(3):
            at = rng.randrange(len(data))
            data[at : at + rng.choice([0, 1, 9])] = rng.choice(
                [b"", b'"', b"\n", b"\xff", b" ", b",", b"{", b"1e999", b"-"]
            )
        with suppress(co.InputError):
            assert (read(save, bytes(data))[0]["rate"] > 0).all()


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda b: pa.compress(b, "zstd", asbytes=True)]
)
def test_compression(pack, save):
    packed = pack(TABLE.encode())
    assert_history(read(save, packed, "edge.csv.zst")[0])
    for broken in (packed[:-9], packed[:20] + bytes(20) + packed[40:]):
        with pytest.raises(co.InputError, match=r"cut short|damaged"):
            read(save, broken)


def test_parquet(save):
    rows = [
        {
            "timestamp": datetime.fromtimestamp(START + t, UTC),
            "request": {"method": m, "uri": p},
            "status": s,
            "bytes": b,
        }
        for t, m, p, s, b in EVENTS
    ]
    pq.write_table(pa.Table.from_pylist([row | {"tags": ["a"]} for row in rows]), file := io.BytesIO())
    assert_history(read(save, file.getvalue(), "edge.parquet")[0])
    with pytest.raises(co.InputError, match="cut short"):
        read(save, file.getvalue()[:-20])


@pytest.mark.parametrize(
    "text",
    [
        "0,k,9,50,1,get,0\n5,k,9,0,1,gets,0\n6,w,9,70,1,set,60\n10,k,9,50,2,get,0\n",
        "op_time,key,key_size,op,op_count,size,cache_hits,ttl\n0,k,9,GET,2,50,1,0\n6,w,9,SET,4,70,0,9\n10,k,9,GET,1,50,1,0\n",
        "relative_unix\thashed_host_path_query\tresponse_size\ttime_firstbyte\n0\tk\t50\t.1\n5\tk\t50\t.1\n10\tk\t50\t.1\n",
        "timestamp,cacheKey,OpType,objectSize,responseSize\n"
        + "".join(f"{START + t}000,k,1,{size},50\n" for t, size in [(0, -1), (5, 50), (10, -1)]),
    ],
    ids=["twitter", "meta-kv", "wikimedia", "meta-cdn"],
)
def test_published_traces(text, save):
    assert read(save, text)[0].to_numpy().tolist() == [["k", "edge", 0.3, 50]]


def test_oracle_general(save):
    records = b"".join(struct.pack("<IQIq", t, 2**63 + 1, 50, -1) for t in (0, 5, 10))
    assert read(save, records, "edge.oracleGeneral.bin")[0].to_numpy().tolist() == [[str(2**63 + 1), "edge", 0.3, 50]]
    with pytest.raises(co.InputError, match="would be misread"):
        read(save, records, "edge.oracleGeneral.bin", format="int32be")


def test_filters_and_queries(save):
    text = lines("{c} - - " + COMMON.replace("{p}", "{p}?token={unix}"))
    assert_history(read(save, text, drop_query=True)[0])
    assert read(save, TABLE, where="status=404")[0]["item"].tolist() == ["/lost"]
    assert read(save, TABLE, where=["url!=/f*"])[0]["item"].tolist() == ["/logo"]
    assert read(save, LOGS["squid"][0], where={"result": "TCP_*", "5": [70]})[0]["size"].tolist() == [70]
    with pytest.raises(co.InputError, match="did you mean 'status'"):
        read(save, TABLE, where="stats=200")


def test_positions(save):
    assert_history(read(save, LOGS["cloudfront"][0], columns={"item": "8", "time": "2", "size": "4"})[0])
    assert len(read(save, "version,lbn\n1,7\n1,7\n", columns={"item": "2"})[0]) == 1
    ratings = "1::7::4::100\n2::7::5::110\n"
    assert read(save, ratings, columns={"item": "2", "time": "4"})[0].to_numpy().tolist() == [["7", "edge", 0.2]]
    with pytest.raises(co.InputError, match="no known format"):
        read(save, ratings)


@pytest.mark.parametrize(("name", "columns"), [("combined", {"node": "1"}), ("iis", {"item": "c-ip"})])
def test_a_client_is_never_a_node_or_an_item(name, columns, save):
    with pytest.raises(co.InputError, match="never kept") as refusal:
        read(save, LOGS[name][0], columns=columns)
    assert CLIENT not in str(refusal.value)


@pytest.mark.parametrize(
    ("first", "step"), [(134_345_088_000_000_000, 10**8), (639_256_320_000_000_000, 10**8), (START * 10**6, 10**7)]
)
def test_ticks(first, step, save):
    assert read(save, f"time,item\n{first},a\n{first + step},a\n")[0]["rate"].tolist() == [pytest.approx(0.2)]


@pytest.mark.parametrize(
    ("text", "options", "doubt"),
    [
        ("item\n" + "".join(f"/a?{n}\n" for n in range(10)), {}, "no item ever repeats.*--drop-query"),
        (TABLE, {"drop_query": True}, "--drop-query is not used"),
        ("item\na\n", {"time_format": "ms"}, "--time-format is not used"),
        ("a\nb\n", {"columns": {"time": "4"}}, "no column '4'"),
        (LOGS["combined"][0], {"delimiter": ";"}, "--delimiter is not used"),
        ("time,item\n0,a\n86400000,a\n", {}, "span 2.74 years"),
        ("time,item\n23:59:00,a\n00:01:00,a\n", {}, "no date"),
        ("status,item\nHIT,a\n", {}, "no known status"),
        (LOGS["host is the client"][0], {}, "'host' is no part of the item"),
    ],
    ids=range(9),
)
def test_doubts(text, options, doubt, save):
    assert re.search(doubt, read(save, text, **options)[1])


def test_daily_files_are_doubted_and_sites_are_not(save):
    def notes(*names):
        return " ".join(co.read_log([save(name, TABLE) for name in names]).attrs["notes"])

    assert "successive logs" in notes("access-2026-09-21.log", "access-2026-09-22.log")
    assert "successive logs" not in notes("pop1.log", "pop2.log")


@pytest.mark.parametrize("name", LOGS)
def test_spaces_at_the_ends_of_lines_change_nothing(name, save):
    text = LOGS[name][0]
    assert co.read_log(save("edge.log", text.replace("\n", "  \n"))).equals(co.read_log(save("edge.log", text)))


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_document_is_refused_with_a_way_to_convert_it(indent, save):
    with pytest.raises(co.InputError, match=r"not one object on each line.*jq"):
        co.read_log(save("edge.json", json.dumps([{"uri": "/a"}, {"uri": "/b"}], indent=indent)))


def test_a_log_whose_name_is_no_text(save):
    assert co.read_log(save("m\udcfcnchen.log", "a\na\n"))["node"].tolist() == ["m\\udcfcnchen"]
