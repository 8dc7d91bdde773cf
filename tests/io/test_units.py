import numpy as np
import pytest

import cacheopt as co
from cacheopt.io.numbers import quantity

SIZED = {
    "nodes": "node,cache\na,1.1 GB\nb,2GiB\nc,0\n",
    "links": "source,target,capacity\na,b,10 Gbit/s\nb,c,\n",
    "items": "item,server,Size (MB)\nx,c,700\ny,c,1 GB\n",
    "requests": "item,node,rate\nx,a,7200/h\ny,a,3 req/s\n",
}


@pytest.mark.parametrize(
    ("column", "text", "expected"),
    [
        ("size", "1.1 GB", 1_100_000_000),
        ("size", "1,5 kB", 1500),
        ("size", "2 gb", 2e9),
        ("size", "1 TiB", 2**40),
        ("size", "16 Mbit", 2e6),
        ("capacity", "10 Gbit/s", 1.25e9),
        ("capacity", "10Gbps", 1.25e9),
        ("capacity", "10 Gb/s", 1.25e9),
        ("capacity", "10 GB/s", 1e10),
        ("capacity", "8 bps", 1),
        ("capacity", "unlimited", np.inf),
        ("rate", "120 per minute", 2),
        ("cost", "0.5 s", 500),
        ("cache_price", "$2/GB", 2e-9),
        ("cache_price", "2 €", 2),
    ],
)
def test_units_convert_exactly(column, text, expected):
    assert quantity(column, text, column)[0] == expected


@pytest.mark.parametrize("text", ["10 Gb", "10G", "10 Gbit/s", "10 apples", "-1 GB", "1e308 PB", "10³", "1.2.3"])
def test_a_size_that_is_ambiguous_or_of_another_kind_is_refused(text):
    with pytest.raises(co.InputError):
        quantity("size", text, "size")


def test_an_instance_with_units_is_in_bytes_and_seconds(folder):
    net = co.read(folder(**SIZED))
    assert net.cache.tolist() == [1.1e9, 2**31, 0]
    assert net.link_capacity.tolist() == [1.25e9, np.inf] * 2
    assert net.item_size.tolist() == [7e8, 1e9]
    assert net.request_rate.tolist() == [2, 3]


@pytest.mark.parametrize("nodes", ["node,cache_gb\n", "node,Cache [GB]\n", "node,cache in GB\n", "node,cache\n,GB\n"])
def test_a_unit_may_stand_in_or_below_the_header(nodes, folder):
    assert co.read(folder(**SIZED | {"nodes": nodes + "a,1\nb,2\nc,\n"})).cache.tolist() == [1e9, 2e9, 0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nodes": "node,cache\na,1 GB\nb,3\nc,0\n"}, "row 3: '3' and '1 GB' above cannot be compared"),
        ({"nodes": "node,cache\na,1\nb,3\nc,0\n"}, "cache has no unit of data"),
        ({"nodes": "node,cache\na,1 Gbit/s\nb,0\nc,0\n"}, "row 2: cache '1 Gbit/s' .* unit"),
        ({"nodes": "node,cache_price\na,$1\nb,€1\nc,0\n"}, "cannot be compared"),
        ({"links": "source,target,capacity\na,b,10\nb,c,\n"}, "capacity has no unit of data"),
        ({"items": "item,server\nx,c\ny,c\n"}, "cache is in bytes, but .* no sizes"),
        ({"items": "item,server,size\nx,c,1 GB\ny,c,\n"}, "row 3: item 'y' has no size"),
    ],
)
def test_kinds_that_cannot_be_reconciled_are_refused(change, message, folder):
    with pytest.raises(co.InputError, match=message):
        co.read(folder(**SIZED | change))
