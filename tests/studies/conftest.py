import pytest

STUDY = """
scenarios = ["gain/abilene"]
methods = ["greedy", "random", "exact"]
seeds = 2
parameters.cache = [1, 2]
"""


@pytest.fixture
def study(tmp_path):
    def study(text=STUDY):
        (path := tmp_path / "mine.toml").write_text(text, encoding="utf-8")
        return path

    return study


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The table of STUDY, without times."""
    import cacheopt as co

    folder = tmp_path_factory.mktemp("reference")
    (folder / "mine.toml").write_text(STUDY)
    return co.run_study(folder / "mine.toml", folder / "out", jobs=1).drop(columns="seconds")
