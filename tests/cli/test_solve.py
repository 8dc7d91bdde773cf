import json
import signal
import subprocess
import sys

import highspy
import pyscipopt
import pytest
from children import start, wait_for
from limits import AMPLE, SPENT, flags
from oracle import Tiny, line

import cacheopt as co

TINY = Tiny(3, requests=9)
BEST = max(map(TINY.gain, TINY.placements()))


@pytest.fixture
def net(tmp_path):
    co.write(TINY.instance(), tmp_path / "net")
    return tmp_path / "net"


def test_solve_prints_json_alone_and_writes_the_same(run, net, tmp_path):
    code, output, _ = run("solve", net, "--problem", "gain", "--method", "exact", "--json", "--out", tmp_path / "out")
    answer = json.loads(output)
    assert (code, answer["status"], answer["objective"]) == (0, "optimal", pytest.approx(BEST))
    assert json.loads((tmp_path / "out" / "result.json").read_text()) == answer
    code, output, _ = run("certify", net, "--solution", tmp_path / "out", "--json")
    assert (code, json.loads(output)["status"]) == (0, "optimal")


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ("--problem fair --alpha 2 --epsilon 0.1 --per item", lambda n: co.Fair(n, alpha=2, epsilon=0.1, per="item")),
        ("--problem kelly --cost erlang-c --servers 2", lambda n: co.Kelly(n, cost="erlang-c", servers=2)),
        ("--problem rate --placement integer", lambda n: co.RateControl(n, placement="integer")),
        (
            "--problem elastic --cost linear --placement integer",
            lambda n: co.Elastic(n, cost="linear", placement="integer"),
        ),
    ],
)
def test_flags_reach_the_problem(run, net, arguments, problem):
    code, output, _ = run("solve", net, *arguments.split(), "--json")
    assert (code, json.loads(output)["objective"]) == (0, pytest.approx(co.solve(problem(TINY.instance())).objective))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--problem gian", "did you mean 'gain'"),
        ("--method lbsb", "These do: auto, exact"),
        ("--alpha 2", "the gain problem has no option 'alpha'"),
        ("--time-limit -1", "time_limit"),
        ("--method greedy --option steps=3", "greedy has no option 'steps'"),
        ("--solver-option thread=2", "HiGHS has no option 'thread'"),
    ],
)
def test_bad_arguments_exit_with_2(run, net, arguments, message):
    code, output, error = run("solve", net, *arguments.split())
    assert (code, output) == (2, "") and message in error


def test_a_result_is_never_written_over_the_input(run, net):
    before = {path.name: path.read_bytes() for path in net.iterdir()}
    assert run("solve", net, "--out", net)[0] == 2
    assert run("export", net, "--out", net / "nodes.csv", "--format", "lp")[0] == 2
    assert {path.name: path.read_bytes() for path in net.iterdir()} == before


def test_infeasible_exits_with_3_and_no_solution_with_4(run, tmp_path):
    co.write(line({"a": 1, "s": 0}, dict.fromkeys("xy", "s"), [("x", "a", 3), ("y", "a", 3)], capacity=2), tmp_path)
    code, output, _ = run("solve", tmp_path, "--problem", "kelly")
    assert code == 3 and "cannot all hold" in output
    assert run("solve", tmp_path, "--problem", "kelly", *flags(SPENT))[0] == 4


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_exits_with_130_and_saves_the_best_so_far(tmp_path):
    arguments = ["solve", "elastic/grid-100", "--problem=elastic", "--routing=free", *flags(AMPLE), "--out"]
    with start(*arguments, tmp_path / "out") as child:
        wait_for(child, "%")  # a gap, so there is a solution and a bound
        child.send_signal(signal.SIGINT)
        child.communicate()
    result = co.read_result(tmp_path / "out")
    assert (child.returncode, result.reason) == (130, "interrupted")
    assert result.bound <= result.objective


def test_compare(run, net, tmp_path):
    methods = "greedy,continuous-greedy:steps=5,exact"
    code, output, _ = run("compare", net, "--methods", methods, "--json", "--out", tmp_path / "table.csv")
    rows = json.loads(output)
    assert code == 0 and [row["method"] for row in rows] == methods.split(",")
    assert rows[-1]["objective"] == pytest.approx(BEST)
    assert len((tmp_path / "table.csv").read_text().splitlines()) == 4


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_an_exported_model_has_the_same_optimum(run, net, tmp_path, suffix):
    path = tmp_path / f"model.{suffix}"
    assert run("export", net, "--out", path)[0] == 0
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(BEST)


def test_a_nonlinear_model_is_exported_as_nl_only(run, net, tmp_path):
    code, _, error = run("export", net, "--problem", "kelly", "--out", tmp_path / "model.lp")
    assert code == 2 and "nl" in error and not (tmp_path / "model.lp").exists()
    assert run("export", net, "--problem", "kelly", "--out", tmp_path / "model.nl")[0] == 0
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "model.nl"))
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(co.solve(co.Kelly(TINY.instance())).objective, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [(["--help"], {"numpy", "pandas", "pyomo"}), (["solve", "gain/cycle"], {"numba", "casadi", "matplotlib"})],
)
def test_heavy_libraries_load_only_where_needed(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "cacheopt", *arguments]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert not unwanted & {row.rpartition("|")[2].strip() for row in imports.splitlines()}
