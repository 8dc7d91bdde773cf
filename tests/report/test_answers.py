"""Traffic as it was sent, and answers in the user's units."""

import json
import re

import pytest

import cacheopt as co
from cacheopt.units import spelt


def web_log(path, requests):
    """(item, status, bytes), a second apart."""
    line = '192.0.2.1 - - [01/Oct/2026:00:00:{:02d} +0000] "GET {} HTTP/1.1" {} {}\n'
    path.write_text("".join(line.format(second, *request) for second, request in enumerate(requests)))
    return path


@pytest.fixture
def revalidated(tmp_path):
    """In 10 s, /old is sent once and checked six times; /new is sent three times, and /icon once."""
    requests = [("/old", 200, 2 * 10**9), *[("/old", 304, 0)] * 6, *[("/new", 200, 2 * 10**9)] * 3, ("/icon", 200, 10)]
    return web_log(tmp_path / "edge.log", requests)


@pytest.fixture
def net(revalidated):
    return co.assemble(None, co.read_log(revalidated), cache="2 GB")


@pytest.mark.parametrize("method", ["auto", "exact", "greedy", "decomposition", "lp-pipage", "continuous-greedy"])
def test_a_304_saves_nothing(net, revalidated, method):
    result = co.solve(co.CachingGain(net), method, certificate=True)
    assert result.placement["item"].tolist() == ["/new"]
    assert result.objective == pytest.approx(6e8) == co.verify(net, result).objective
    replayed = co.simulate(net, result, log=revalidated)
    assert (replayed.gain, replayed.byte_hit_ratio) == pytest.approx((6e8, 0.75))


def test_hits_or_bytes(net):
    result = co.solve(co.Problem(net, co.Hits(), [co.CacheCapacity()]))
    assert (result.placement["item"].tolist(), result.objective) == (["/old"], pytest.approx(0.7))
    assert result.after == pytest.approx(
        {"hit_ratio": 7 / 11, "byte_hit_ratio": 0.25, "origin_traffic": 6e8, "mean_cost": 4 / 11}
    )


@pytest.mark.parametrize("placement", ["integer", "fractional"])
def test_free_routing_counts_bytes_and_hits_apart(net, placement):
    for objective, value in ((co.Gain(), 6e8), (co.Hits(), 0.7)):
        problem = co.Problem(
            net, objective, [co.CacheCapacity(), co.Forbidden([("edge", "/icon")])], placement=placement, routing="free"
        )
        assert co.solve(problem, gap=1e-3).objective == pytest.approx(value, rel=1e-3)


def test_units_survive_the_files_and_the_numbers_stay_plain(net, tmp_path, run):
    co.write(net, folder := tmp_path / "net")
    assert co.read(folder).units == net.units == co.Instance.from_tables(**net.tables()).units
    assert "edge,2000000000" in (folder / "nodes.csv").read_text()
    (today := tmp_path / "today.csv").write_text("node,item\nedge,/old\n")
    code, out, _ = run("solve", folder, "--current", today, "--out", tmp_path / "plan")
    assert code == 0
    for said in (
        "1.6 Gbit/s (4.8 Gbit/s today)",
        "75.00% (25.00% today)",
        "600 MB·hops/s",
        "fetch 1 copy (2 GB)",
        "one more GB",
    ):
        assert said in out
    saved = co.read_result(tmp_path / "plan")
    assert saved.changes.to_numpy().tolist() == [["edge", "/old", "drop", 2e9], ["edge", "/new", "fetch", 2e9]]
    assert json.loads((tmp_path / "plan/result.json").read_text())["objective"] == pytest.approx(6e8)
    co.write_report(saved, tmp_path / "page.html")
    assert all(said in (tmp_path / "page.html").read_text() for said in ("1.6\xa0Gbit/s", "What to change", "2\xa0GB"))


def test_a_folder_takes_new_units_and_loses_old_ones(net, tmp_path):
    co.write(net, tmp_path / "net")
    (tmp_path / "net/nodes.csv").write_text("node,cache\nedge,3 GB\norigin,0\n")
    assert co.read(tmp_path / "net").cache.tolist() == [3e9, 0]
    co.write(co.scenario("gain/cycle"), tmp_path / "net", overwrite=True)
    assert co.read(tmp_path / "net").units == {}


def test_errors_have_units(net):
    both = [("edge", "/old"), ("edge", "/new")]
    assert (
        co.certify(co.CachingGain(net), both).reason == "cache 'edge' holds at most 2 GB, but the solution is 2 GB over"
    )


def test_changes_follow_a_limit_on_them(net):
    result = co.solve(co.CachingGain(net, constraints=[co.MaxChanges([("edge", "/old")], 1)]))
    assert result.before_is_current and result.changes.empty


YESTERDAY = [("edge", "/old"), ("edge", "/gone"), ("edge", "/gone")]


@pytest.mark.parametrize(
    ("limits", "current", "fetched"),
    [
        ([], YESTERDAY, True),
        ([co.MaxChanges(YESTERDAY, 2)], None, True),
        ([co.MaxChanges(YESTERDAY, 1)], None, False),
        ([co.MaxFetch(YESTERDAY, 2e9)], None, True),
        ([co.MaxFetch(YESTERDAY, 1.9e9)], None, False),
    ],
)
def test_a_file_that_nobody_asked_for_is_dropped(net, tmp_path, limits, current, fetched):
    result = co.solve(co.CachingGain(net, constraints=limits), current=current)
    swap = [["/old", "drop"], ["/new", "fetch"]] if fetched else []
    assert result.changes[["item", "action"]].to_numpy().tolist() == [["/gone", "drop"], *swap]
    assert result.status == "optimal" and any("1, such as '/gone' at 'edge'" in note for note in result.notes)
    co.write(result, tmp_path / "plan")
    assert co.read_result(tmp_path / "plan").changes.equals(result.changes)


def test_an_unknown_node_is_still_refused(net):
    with pytest.raises(co.InputError, match="row 1: unknown node 'egde'"):
        co.solve(co.CachingGain(net), current=[("egde", "/gone")])


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ('part = "CacheBudget", total = "1.5GB"', co.CacheBudget(1.5e9)),
        ('part = "CacheBudget", total = "2 GiB"', co.CacheBudget(2.0**31)),
        ('part = "MaxThroughput", most = "8 Gbit/s"', co.MaxThroughput(1e9)),
        ('part = "MaxThroughput", most = {edge = "1 kB/s"}', co.MaxThroughput({"edge": 1e3})),
        ('part = "MaxFetch", current = "held.csv", most = "70MB"', co.MaxFetch(YESTERDAY[:2], 7e7)),
    ],
)
def test_problem_files_take_units(net, tmp_path, written, meant):
    (tmp_path / "held.csv").write_text("node,item\nedge,/old\nedge,/gone\n")
    (tmp_path / "p.toml").write_text(f'problem = "gain"\nconstraints = [{{{written}}}]')
    assert repr(co.read_problem(tmp_path / "p.toml", net).constraints[-1]) == repr(meant)


@pytest.mark.parametrize(
    ("instance", "argument", "value", "cause"),
    [
        ("plain", "CacheBudget.total", "70MB", "sizes have no unit"),
        ("bytes", "CacheBudget.total", "70 km", "with a unit such as GB"),
        ("bytes", "CacheBudget.total", "70 Mb", "with a unit such as GB"),
        ("bytes", "MaxThroughput.most", "5/s", "loads have the unit B/s"),
        ("bytes", "MaxRequestCost.cost", "5 ms", "its size × its links' costs"),
    ],
)
def test_a_unit_must_be_the_instances(net, tmp_path, instance, argument, value, cause):
    (tmp_path / "p.toml").write_text('problem = "gain"')
    with pytest.raises(co.InputError, match=cause):
        co.read_problem(
            tmp_path / "p.toml", net if instance == "bytes" else co.scenario("gain/cycle"), **{argument: value}
        )


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (3e9, "B", "3 GB"),
        (1.5e8, "B/s", "1.2 Gbit/s"),
        (999, "B", "999 B"),
        (0, "B/s", "0 bit/s"),
        (2.5, "/s", "2.5/s"),
        (1234.5, None, "1,234.5"),
    ],
)
def test_spelling(value, unit, text):
    assert spelt(value, unit) == text


@pytest.mark.parametrize("command", ["", "solve", "generate", "compare", "simulate", "study"])
def test_a_flag_shows_no_type(command, run):
    assert not re.search("<bool>|BOOLEAN", run(*command.split(), "--help")[1])


def test_a_plain_number_keeps_its_whole_digits():
    assert [spelt(106_312_202.4, None, 8), spelt(2_862_345, None, 4)] == ["106,312,202", "2,862,345"]


def test_the_report_says_that_a_plan_overloads_a_link(tmp_path):
    net = co.scenario("rate/abilene", kappa=0.01)
    result = co.solve(co.CachingGain(net))
    co.write_report(result, tmp_path / "page.html")
    over = (result.links["load"] > result.links["capacity"]).sum()
    assert over > 1 and f"the plan overloads {over} links" in (tmp_path / "page.html").read_text(encoding="utf-8")
