import numpy as np
import pytest

import cacheopt as co

CLEAN = {
    "nodes": "node,cache\nSão Paulo,2\n007,1.5\n7,0\nNA,1\n",
    "links": "source,target,cost\nSão Paulo,007,1.5\n007,7,1234.5\n7,NA,3\n",
    "items": "item,server\nfilm,NA\nNone,7\n",
    "requests": "item,node,rate\nfilm,São Paulo,0.25\nNone,007,2\n",
}


@pytest.fixture
def clean():
    return dict(CLEAN)


@pytest.fixture
def save(tmp_path):
    def save(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def folder(save):
    """An instance folder: the clean one, with some tables replaced."""

    def folder(name="net", **tables):
        for kind, text in (CLEAN | tables).items():
            path = save(f"{name}/{kind}.csv", text)
        return path.parent

    return folder


@pytest.fixture
def assert_same():
    def assert_same(one, other):
        assert (one.nodes, one.items) == (other.nodes, other.items)
        for kind, frame in one.tables().items():
            assert list(frame) == list(other.tables()[kind])
            for column in frame:
                np.testing.assert_array_equal(frame[column], other.tables()[kind][column])

    return assert_same


@pytest.fixture
def assert_clean(folder, assert_same):
    return lambda net: assert_same(net, co.read(folder("reference")))
