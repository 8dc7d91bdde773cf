"""What if, prefetching, held-out plans, money and samples, against LRU in plain Python and closed forms."""

import json
from collections import Counter, OrderedDict
from datetime import UTC, datetime

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import cacheopt as co
from cacheopt.io.logs.name_hashes import fractions

ABOVE = {"a": "shield", "b": "shield", "shield": "origin"}
ROOM = {"a": 4, "b": 3, "shield": 6}
EPOCH = 1_800_000_000
SIZE = 1000


class Tier:
    """LRU at every node of a tree, for items of one size."""

    def __init__(self, room=ROOM, above=ABOVE):
        self.room, self.above, self.held = room, above, {node: OrderedDict() for node in room}

    def ask(self, node, item):
        """The nodes that miss."""
        if node == "origin":
            return []
        held = self.held[node]
        if item in held:
            held.move_to_end(item)
            return []
        held[item] = None
        if len(held) > self.room[node]:
            held.popitem(last=False)
        return [node, *self.ask(self.above[node], item)]

    def misses(self, log):
        return [self.ask(node, item) for node, item in zip(log["node"], log["item"], strict=True)]


def hit_ratio(misses, last="shield"):
    return np.mean([last not in nodes for nodes in misses])


def drawn_log(count, items):
    rng = np.random.default_rng(0)
    names = [f"/{number}" for number in (items ** rng.random(count)).astype(int)]
    return pd.DataFrame({"time": EPOCH + np.arange(count), "node": rng.choice(["a", "b"], count), "item": names})


@pytest.fixture
def log():
    return drawn_log(400, 40)


@pytest.fixture
def folder(log, tmp_path, monkeypatch, run):
    """With the instance `net`, in which b can also reach the origin by a dear link."""
    monkeypatch.chdir(tmp_path)
    log.assign(bytes=SIZE).to_csv("log.csv", index=False)
    links = {"origin,shield": 4, "shield,a": 1, "shield,b": 1, "origin,b": 9}
    (tmp_path / "map.csv").write_text("source,target,cost\n" + "".join(f"{k},${v}/GB\n" for k, v in links.items()))
    caches = [word for node, room in ROOM.items() for word in ("--cache", f"{node}={room}kB")]
    inputs = ["--topology", "map.csv", "--log", "log.csv", "--server", "origin", "--cache-price", "$2/GB-month"]
    assert run("generate", *inputs, *caches, "--out", "net")[0] == 0
    return tmp_path


def simulated(run, *flags):
    code, output, errors = run("simulate", "net", "--log", "log.csv", "--json", *flags)
    assert code == 0, errors
    return json.loads(output)


def test_other_sizes_stand_beside_todays(folder, log, run):
    found = simulated(run, "--cache", "a=9kB", "--cache", "shield=1kB")
    assert found["hit_ratio"] == pytest.approx(hit_ratio(Tier(ROOM | {"a": 9, "shield": 1}).misses(log)))
    assert found["today"]["hit_ratio"] == pytest.approx(hit_ratio(Tier().misses(log)))


def test_a_failure_reroutes_some_requests_and_loses_the_others(folder, log, run):
    found, at_b = simulated(run, "--fail", "origin>shield", "--fail", "shield>b"), log[log["node"] == "b"]
    assert found["requests"] == len(at_b)
    assert found["hit_ratio"] == pytest.approx(hit_ratio(Tier(above={"b": "origin"}).misses(at_b), "b"))
    assert any(f"{1 - len(at_b) / len(log):.1%} of the requests are not served" in note for note in found["notes"])


def test_a_window_and_the_peak_of_a_link(folder, log, run):
    since, until = (datetime.fromtimestamp(EPOCH + second, UTC).isoformat() for second in (100, 300))
    found, misses = simulated(run, "--since", since, "--until", until, "--samples", 40), Tier().misses(log)[100:300]
    assert (found["requests"], found["hit_ratio"]) == (200, pytest.approx(hit_ratio(misses)))
    loads = np.sort(np.reshape(["shield" in nodes for nodes in misses], (40, 5)).mean(axis=1)) * SIZE
    [link] = [link for link in found["links"] if (link["source"], link["target"]) == ("origin", "shield")]
    assert (link["peak"], link["p95"]) == pytest.approx((loads[39], loads[37]))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--cache", "a=9"], "need a unit"),
        (["--fail", "shiled"], "unknown node"),
        (["--fail", "origin"], "no request reaches a server"),
        (["--since", "noon"], "takes a time"),
        (["--since", "2040-01-01"], "no requests after"),
        (["--sample", "0.5"], "give a larger share"),
    ],
)
def test_a_bad_question_is_refused(folder, run, flags, cause):
    code, _, errors = run("simulate", "net", "--log", "log.csv", *flags)
    assert (code, cause in errors) == (2, True)


def test_prices_give_money_a_month(folder, log, run):
    crossings = Counter(node for nodes in Tier().misses(log) for node in nodes)
    gigabytes = (4 * crossings["shield"] + crossings["a"] + crossings["b"]) * SIZE / 1e9
    output = run("simulate", "net", "--log", "log.csv", "--cache", "a=1GB")[1]
    assert f"{gigabytes / 399 * 730 * 3600:.4g} $/month" in output
    assert " 2 $/month" in output
    net = co.read("net")
    again = co.Instance.from_tables(**net.tables())
    assert (again.units, list(again.cache_price)) == (net.units, list(net.cache_price))


@pytest.mark.parametrize(("cost", "price"), [("$1/GB", "2/GB"), ("$1/GB", "€2/GB-month"), ("1", "$2/GB-month")])
def test_money_is_not_added_to_anything_else(folder, run, cost, price):
    (folder / "map.csv").write_text(f"source,target,cost\norigin,a,{cost}\norigin,b,{cost}\n")
    code, _, errors = run("generate", "--topology", "map.csv", "--log", "log.csv", "--cache-price", price, "--out", "x")
    assert (code, "money by the GB" in errors) == (2, True)


def test_prefetch_requests_the_plan_and_pays_for_it(folder, log):
    plan = [("shield", "/30"), ("a", "/2"), ("a", "/1")]
    table = co.compare(
        co.CachingGain(co.read("net")), [("prefetch", {"method": lambda _: plan})], log="log.csv", train=0.5
    )
    tier = Tier()
    tier.misses(log[:200])
    fetches = sum("shield" in tier.ask(*copy) for copy in (plan[1], plan[2], plan[0]))
    assert table["hit_ratio"][0] == pytest.approx(hit_ratio(tier.misses(log[200:])))
    assert table["fetch_traffic"][0] == pytest.approx(fetches * SIZE / 199)
    assert fetches and not table["covered"][0]


def test_a_plan_from_a_log_says_so_and_leads_with_held_out_figures(folder, log, run):
    code, output, _ = run("solve", "net", "--log", "log.csv", "--method", "greedy", "--out", "plan")
    held_out = co.read_result("plan").held_out
    assert code == 0 and output.startswith("On 200 held-out requests") and "for the same log" in output
    assert held_out["lru_hit_ratio"] == pytest.approx(hit_ratio(Tier().misses(log)[200:]))
    log[:200].assign(bytes=SIZE).to_csv("half.csv", index=False)
    room = {node: f"{slots}kB" for node, slots in ROOM.items()}
    half = co.assemble(co.read_topology("map.csv"), co.read_log("half.csv"), servers="origin", cache=room)
    held = set(map(tuple, co.solve(co.CachingGain(half), "greedy").placement[["node", "item"]].to_numpy()))
    hits = [(node, item) in held or ("shield", item) in held for _, node, item in log[200:].to_numpy()]
    assert held_out["hit_ratio"] == pytest.approx(np.mean(hits), abs=0.04)  # ties may fall otherwise


@pytest.mark.long
def test_a_report_measures_held_out_figures(folder, log, run):
    run("solve", "net", "--method", "greedy", "--out", "plan")
    assert run("report", "plan", "--log", "log.csv")[0] == 0
    page = (folder / "plan" / "report.html").read_text(encoding="utf-8")
    assert f"and LRU {100 * hit_ratio(Tier().misses(log)[200:]):g}\xa0%" in page


def test_lists_of_urls_have_safe_names_and_lines(tmp_path):
    nodes, rates = ["../x", "A", "a"], {"/hot": 3, "/é b\n-o": 2, "--output=x": 1, "file:///etc/passwd": 1}
    demand = pd.DataFrame([(i, v, rate) for v in nodes for i, rate in rates.items()], columns=["item", "node", "rate"])
    result = co.solve(co.CachingGain(co.assemble(None, demand, cache=4)), "greedy")
    co.write(result, tmp_path)
    listing = json.loads((tmp_path / "url_lists.json").read_text())
    assert len({name.lower() for name in listing["files"].values()}) == len(list(tmp_path.glob("urls_*"))) == 3
    assert {(tmp_path / name).read_text() for name in listing["files"].values()} == {"/%C3%A9%20b%0A-o\n/hot\n"}
    assert listing["copies_that_are_no_urls"] == 6
    co.write(co.solve(co.CachingGain(co.assemble(None, demand, cache=0)), "greedy"), tmp_path)
    assert not list(tmp_path.glob("url*"))
    (tmp_path / "urls_mine.txt").write_text("mine")
    with pytest.raises(co.InputError, match="not part of an earlier result"):
        co.write(result, tmp_path)


def test_all_spellings_of_an_object_are_sampled_together():
    names = ["/v/1", "http://cdn.example/v/1", "cdn.example/v/1", "https://cdn:443/v/1", "/v/1#slice=3"]
    assert len(set(fractions(pa.array(names)))) == 1
    numbers = fractions(pa.array(np.arange(20_000)))
    assert numbers[7] == fractions(pa.array(["6", "7"]).slice(1))[0]
    assert np.abs(np.histogram(numbers, 10, (0, 1))[0] - 2000).max() < 4 * 2000**0.5


@pytest.fixture(scope="module")
def large():
    room, log = {node: 100 * slots for node, slots in ROOM.items()}, drawn_log(30_000, 20_000)
    demand = pd.DataFrame({"item": "/1", "node": ["a", "b"], "rate": 1})
    net = co.assemble(nx.Graph(ABOVE.items()), demand, servers="origin", cache=room)
    return net, log, Tier(room).misses(log)


@pytest.mark.parametrize("timed", [True, False])
def test_a_sample_gives_the_figures_of_the_whole_log(large, timed):
    net, log, misses = large
    found = co.simulate(net, log=log if timed else log.drop(columns="time"), sample=0.25)
    error, nodes = found.details["hit_ratio_error"], found.nodes.set_index("node")
    assert found.requests == len(log) and nodes["requests"]["a"] == (log["node"] == "a").sum()
    assert abs(found.hit_ratio - hit_ratio(misses)) < error < 0.05
    assert found.cost * found.duration == pytest.approx(sum(map(len, misses)), rel=0.06)


def test_a_sample_proves_nothing(large):
    net, log, misses = large
    table = co.compare(co.CachingGain(net), ["lru"], log=log, sample=0.25, train=0.5)
    assert table[["bound", "gap", "least_misses"]].isna().all(axis=None)
    assert table["hit_ratio"][0] == pytest.approx(hit_ratio(misses[15_000:]), abs=0.05)
    assert table.attrs["requests"] + table.attrs["trained_on"] == len(log)


@pytest.mark.long
@pytest.mark.parametrize("objective", ["gain", "hits"])
def test_sizes_from_a_sample_are_in_full_terms(large, objective):
    net, log, _ = large
    sizing = co.size(net, log, budget=1000, objective=objective, sample=0.25)
    misses = Tier(sizing.caches).misses(log)
    saved = hit_ratio(misses) if objective == "hits" else 2 - np.mean(list(map(len, misses)))
    assert (sizing.status, sizing.bound) == ("feasible", None)
    assert 950 <= sum(sizing.caches.values()) <= 1000
    assert sizing.objective == pytest.approx(saved, rel=0.06)
