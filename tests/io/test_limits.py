import gzip

import pytest

import cacheopt as co
from cacheopt.io import limits, read_table

READERS = [lambda path: read_table(path, "nodes"), co.read_topology, co.read_log]


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize("filler", [b"\0", b"a", b"a\n"])
def test_a_compression_bomb_is_refused(read, filler, save, monkeypatch):
    monkeypatch.setattr(limits, "PACKED_GRACE", limits.MB)
    member = gzip.compress(filler * 2**23)
    with pytest.raises(co.InputError, match=r"compression bombs|not a text file|longer than 1 MiB"):
        read(save("bomb.gz", member * 200))


@pytest.mark.parametrize("read", READERS)
def test_an_endless_line_is_refused(read, save):
    with pytest.raises(co.InputError, match="longer than"):
        read(save("long.txt", "node\n" + "a" * 3 * limits.MB))


@pytest.mark.parametrize(
    ("limit", "name", "text", "read"),
    [
        ("TABLE_BYTES", "a.csv", "node\n" + "a\n" * 20, READERS[0]),
        ("TABLE_ROWS", "a.csv", "node\n" + "a\n" * 20, READERS[0]),
        ("TOPOLOGY_BYTES", "a.txt", "a b\n" * 20, co.read_topology),
        ("TOPOLOGY_ELEMENTS", "a.txt", "a b\n" * 20, co.read_topology),
        ("TOPOLOGY_ELEMENTS", "a.gml", "graph [" + " a 1" * 20 + " ]", co.read_topology),
        ("TOPOLOGY_ELEMENTS", "a.json", "[" + "1," * 20 + "1]", co.read_topology),
        ("TOPOLOGY_ELEMENTS", "a.graphml", "<graphml>" + "<a/>" * 20 + "</graphml>", co.read_topology),
    ],
)
def test_size_limits(limit, name, text, read, save, monkeypatch):
    monkeypatch.setattr(limits, limit, 10)
    with pytest.raises(co.InputError, match=r"more than .* the limit"):
        read(save(name, text))
