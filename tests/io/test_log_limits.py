"""Whatever a log holds, it is read whole in bounded memory, or refused."""

import bz2
import gzip
import io
import lzma

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cacheopt as co


def parquet(columns, **options):
    pq.write_table(pa.table(columns), file := io.BytesIO(), **options)
    return file.getvalue()


@pytest.mark.parametrize("pack", [lzma.compress, bz2.compress])
def test_later_streams_are_read_or_refused(pack, save):
    first, second = pack(b"a\n" * 3), pack(b"b\n" * 2)
    assert co.read_log(save("a.log", first + bytes(4) + second + bytes(8)))["rate"].tolist() == [3, 2]
    for tail in (second[:12] + b"XXXX" + second[16:], second[:-4], b"other bytes, and no stream"):
        with pytest.raises(co.InputError, match=r"damaged|cut short"):
            co.read_log(save("a.log", first + tail))


def test_the_hole_in_a_rotated_log_is_no_bomb(save):
    assert co.read_log(save("a.log.gz", gzip.compress(bytes(40 * 2**20) + b"a\na\n")))["rate"].tolist() == [2]


def test_a_parquet_dictionary_is_not_unfolded_beyond_the_limit(save):
    column = pa.DictionaryArray.from_arrays(np.zeros(6000, np.int32), ["x" * 100_000])
    with pytest.raises(co.InputError, match="compression bombs"):
        co.read_log(save("a.parquet", parquet({"item": column}, compression="zstd", write_statistics=False)))


@pytest.mark.parametrize("options", [{}, {"use_dictionary": False, "column_encoding": {"item": "DELTA_BYTE_ARRAY"}}])
def test_parquet_with_durations_and_text_that_is_not_utf8(options, save):
    items = pa.array([b"/a", b"/\xff", b"/a", None, b"/a"]).view(pa.string())
    times = pa.array([0, 1, 2, 3, 10_000], pa.duration("ms"))
    demand = co.read_log(save("a.parquet", parquet({"item": items, "time": times}, **options)))
    assert demand.to_numpy().tolist() == [["/a", "a", 0.3]]


def test_repeats_are_counted_without_being_spelt_out(save):
    options = {"columns": {"repeats": "n"}}
    path = save("a.csv", "url,n,size\n/a,900000000000,5\n/b,3,5\n")
    demand = co.read_log(path, **options)
    assert demand["rate"].tolist() == [9e11, 3]
    net = co.assemble(None, demand, cache=10)
    with pytest.raises(co.InputError, match="too many requests to replay"):
        co.simulate(net, "lru", log=path, reading=options)
    few = save("a.csv", "url,n\n/a,7\n/b,3\n")
    assert co.simulate(net, "lru", log=few, reading=options, warm_up=0).hit_ratio == 0.8


@pytest.mark.parametrize(
    "line", ['{"url":' + "[" * 1020 + "]" * 1020 + "}", '{"url":"' + "x" * 200_000 + '"}'], ids=["deep", "long"]
)
def test_an_odd_line_costs_only_itself(line, save):
    demand = co.read_log(save("a.log", '{"url":"/a"}\n' * 2 + line + "\n"))
    assert demand.to_numpy().tolist() == [["/a", "a", 2]]
    assert "line 3" in " ".join(demand.attrs["notes"])


def test_too_many_columns(save):
    with pytest.raises(co.InputError, match="more than 1,000 columns"):
        co.read_log(save("a.log", "#Fields: cs-uri-stem " + " ".join(f"c{n}" for n in range(2000)) + "\n/a\n"))
