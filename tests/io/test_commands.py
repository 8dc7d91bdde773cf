import gzip
import json
from pathlib import Path

import numpy as np
import pytest

import cacheopt as co

DATA = Path(__file__).parents[2] / "data"
MAP, LOGS, FORECAST = (DATA / "operator" / name for name in ("network.gml", "logs", "forecast.csv"))


@pytest.fixture
def generate(run, tmp_path):
    def generate(*arguments):
        code, _, error = run("generate", *arguments, "--out", tmp_path / "made", "--force")
        assert code == 0, error
        return co.read(tmp_path / "made"), error

    return generate


def test_inspect_counts_instances_scenarios_and_maps(run, save):
    for what, expected in (
        (DATA / "geant", {"nodes": 22, "links": 36, "components": 1, "items": 50, "requests": 400}),
        ("kelly/path", {"nodes": 4, "links": 3, "total_rate": 1}),
        (save("map.txt", "a b\nb a\nb b\nc d\n"), {"nodes": 4, "links": 2, "components": 2}),
    ):
        code, output, _ = run("inspect", what, "--json")
        assert code == 0
        assert json.loads(output).items() >= expected.items()


def test_a_path_wins_over_a_scenario_and_an_unknown_name_gets_a_hint(run, folder, tmp_path, monkeypatch):
    folder("gain/grid")
    monkeypatch.chdir(tmp_path)
    assert json.loads(run("inspect", "gain/grid", "--json")[1])["nodes"] == 4
    code, _, error = run("inspect", "gain/cycel")
    assert code == 2
    assert "did you mean 'gain/cycle'" in error


def test_generate_writes_the_scenario_with_its_changes(generate, assert_same, run):
    net, _ = generate(
        "gain/cycle", "--seed", 3, "--nodes", 8, "--requests", 20, "--distinct", "--cache", 1, "--cache", "n0=4"
    )
    expected = co.scenario("gain/cycle", 3, nodes=8, requests=20, distinct=True, cache=1)
    assert_same(net, expected.changed(cache={"n0": 4}))
    assert {"gain/grid", "topohub/sndlib/geant"} <= set(run("generate", "--list")[1].split())


@pytest.mark.parametrize("problem", ["gain", "fair", "kelly", "rate", "elastic"])
def test_a_map_in_pieces_needs_no_further_flags(problem, generate, save):
    star = "".join(f"hub {leaf}\n" for leaf in range(20))
    net, told = generate("--topology", save("map.txt", star + "a b\n"), "--problem", problem)
    assert {"a", "b"}.isdisjoint(net.node_names(net.request_node))
    assert "largest connected part" in told


def test_a_map_and_logs(generate, tmp_path):
    net, _ = generate(
        "--topology",
        MAP,
        "--log",
        LOGS,
        "--server",
        "Paris",
        "--cache",
        "2GB",
        "--cache",
        "Paris=0",
        "--duration",
        3600,
    )
    by_node = net.tables()["requests"].groupby("node")["rate"].sum() * 3600
    assert by_node.to_dict() == pytest.approx({"Amsterdam": 150, "Lisbon": 100, "Madrid": 200, "Milan": 150})
    assert net.cache.tolist() == [2e9, 2e9, 0, 2e9, 2e9, 2e9, 2e9]
    assert set(net.node_names(net.server_node)) == {"Paris"}
    assert not any("192.0.2." in path.read_text(encoding="utf-8") for path in (tmp_path / "made").iterdir())


def test_a_map_and_a_spreadsheet(generate):
    net, told = generate("--topology", MAP, "--demand", FORECAST, "--top", 2, "--item-size", 1, "--cache", 1)
    assert (net.items, net.item_size.tolist()) == (("Film 1", "Film 2"), [1, 1])
    assert net.request_rate[0] == pytest.approx(18.8 / 3600)
    assert "best-linked node, 'Frankfurt'" in told


def test_a_spreadsheet_may_name_servers(generate, save):
    demand = save("d.csv", "item,node,rate,origin\nx,Milan,1,Paris\nx,Madrid,1,Lisbon\ny,Milan,1,\n")
    net, _ = generate("--topology", MAP, "--demand", demand, "--server", "Zürich")
    assert net.tables()["items"].to_numpy().tolist() == [["x", "Paris"], ["x", "Lisbon"], ["y", "Zürich"]]


def test_sites_match_the_one_node_that_is_spelt_alike(save):
    graph = co.read_topology(save("map.csv", "São Paulo,Rio\nRio,RIO\n"))
    net = co.assemble(graph, co.read_log(save("sao_paulo.log", "x\n")), servers="Rio", cache=1)
    assert net.tables()["requests"]["path"].tolist() == ["São Paulo>Rio"]
    with pytest.raises(co.InputError, match="site 'rio' is not on the map"):
        co.assemble(graph, co.read_log(save("rio.log", "x\n")))


def test_one_cache_gains_the_sum_of_the_top_counts(generate, save):
    ids = np.random.default_rng(0).zipf(1.3, 3000) % 500
    net, _ = generate("--log", save("web.int32be.gz", gzip.compress(ids.astype(">i4").tobytes())), "--cache", 10)
    assert (net.nodes, net.cache.tolist()) == (("web", "origin"), [10, 0])
    assert co.solve(co.CachingGain(net)).objective == np.sort(np.bincount(ids))[-10:].sum()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give a SCENARIO"),
        (["gain/grid", "--log", LOGS], "--log does not go with a scenario"),
        (["gain/grid", "--cache", "1GB"], "plain number"),
        (["--topology", MAP, "--server", "Paris"], "--server needs --log or --demand"),
        (["--log", LOGS, "--zipf", 1], "--zipf does not go with"),
        (["--log", LOGS, "--cache", 100], "sizes are bytes, but the caches have no unit"),
        (["--log", LOGS, "--cache", "1GB", "--item-size", 1], "caches are measured in bytes"),
        (["--log", LOGS, "--cache", "1GB", "--cache", "milan=3"], "some has none"),
        (["--topology", MAP, "--log", LOGS, "--server", "Pariss"], "did you mean 'Paris'"),
        (["--topology", MAP, "--log", f"Milano={LOGS}/milan.log"], "'Milano' is not on the map"),
        (["--log", LOGS / "absent.log"], "absent.log: No such file"),
    ],
)
def test_generate_refuses_and_writes_nothing(arguments, message, run, tmp_path):
    code, _, error = run("generate", *arguments, "--out", tmp_path / "made")
    assert code == 2
    assert message in error
    assert not list(tmp_path.iterdir())


def test_generate_never_overwrites_its_input_or_unasked(run, folder):
    path = folder()
    assert "--force" in run("generate", "gain/cycle", "--out", path)[2]
    assert "overwrite the input" in run("generate", "--topology", path / "links.csv", "--out", path, "--force")[2]
    assert len(co.read(path).nodes) == 4
