"""The examples and theorems of Fair Caching Networks."""

import math

import pytest
from oracle import Tiny, held, line
from sampling import crossed

import cacheopt as co

CACHES = {"1": 5, "2": 5, "3": 5, "4": 0}
ITEMS = [f"i{n:02}" for n in range(15)]


def example_1():
    return line(CACHES, dict.fromkeys(ITEMS, "4"), [(item, "1", 15 - n) for n, item in enumerate(ITEMS)])


def example_2():
    return line(CACHES, {item: "432"[n // 5] for n, item in enumerate(ITEMS)}, [(item, "1", 1) for item in ITEMS])


@pytest.mark.parametrize(("alpha", "nodes"), [(0, "123"), (0.5, "123"), (0.9, "123"), (1.5, "321"), (3, "321")])
def test_theorem_1_orders_the_groups_by_rate(alpha, nodes):
    result = co.solve(co.Fair(example_1(), alpha=alpha), "exact", gap=1e-8)
    assert set(held(result)) == {(nodes[n // 5], item) for n, item in enumerate(ITEMS)}


def test_theorem_1_with_a_logarithm_any_full_caches_without_repeats_are_optimal():
    problem = co.Fair(example_1(), alpha=1, epsilon=0)
    result = co.solve(problem, "exact", gap=1e-8)
    assert sorted(item for _, item in held(result)) == ITEMS
    assert result.objective == pytest.approx(math.log(math.factorial(15) * 6**5))
    assert co.certify(problem, [("123"[n % 3], item) for n, item in enumerate(ITEMS)]).status == "optimal"


@pytest.mark.parametrize("tenths", range(1, 21))
def test_example_2(tenths):
    result = co.solve(co.Fair(example_2(), alpha=tenths / 10), "exact", gap=1e-8)
    gains = (2, 2, 0) if tenths <= 4 else (1, 1, 1)
    assert result.requests["gain"].tolist() == [gain for gain in gains for _ in range(5)]


def test_the_price_of_fairness_of_example_2():
    problem = co.Fair(example_2(), alpha=2)
    assert co.price_of_fairness(problem, co.solve(problem)) == pytest.approx((1 - 15 / 20,) * 2, abs=1e-4)


@pytest.mark.parametrize(("alpha", "per"), crossed([0.5, 1, 2], ["request", "item", "user"]))
def test_heuristics_keep_their_guarantees_on_the_gain_over_empty_caches(alpha, per):
    tiny = Tiny(int(10 * alpha), requests=8)
    values = [tiny.fair(y, alpha, 0.1, per) for y in tiny.placements()]
    empty, best = tiny.fair({}, alpha, 0.1, per), max(values)
    for method in ("greedy", "continuous-greedy"):
        result = co.solve(co.Fair(tiny.instance(), alpha=alpha, epsilon=0.1, per=per), method)
        assert result.objective == pytest.approx(tiny.fair(held(result), alpha, 0.1, per))
        assert result.objective - 1e-9 <= best <= result.bound + 1e-9
        assert result.ratio == pytest.approx((result.objective - empty) / (result.bound - empty))
        promised = {"greedy": 0.5, "continuous-greedy": 1 - 1 / math.e}[method]
        assert (result.objective - empty) / (best - empty) >= promised
        assert result.guarantee == (promised if method == "greedy" or per == "request" else None)


@pytest.mark.parametrize(("alpha", "share"), [(0.5, 0.8), (1, 0.5), (2, 1 / 3)])
def test_a_randomised_cache_is_shared_as_the_closed_form_says(alpha, share):
    """Rates 4 and 1 share one slot in the ratio 4^(1/α − 1) : 1."""
    net = line({"a": 1, "s": 0}, dict.fromkeys("xy", "s"), [("x", "a", 4), ("y", "a", 1)])
    problem = co.Fair(net, alpha=alpha, epsilon=1e-9, placement="fractional")
    for method in ("l-method", "auto"):
        result = co.solve(problem, method, gap=1e-7)
        assert held(result) == pytest.approx({("a", "x"): share, ("a", "y"): 1 - share}, abs=2e-3)
        assert result.absolute_gap < 1e-5


def test_the_fractional_bound_covers_what_the_integer_one_does_not():
    net = line({"a": 1, "s": 0}, dict.fromkeys("xy", "s"), [("x", "a", 1), ("y", "a", 1)])
    whole, mixed = (co.solve(co.Fair(net, placement=kind), "greedy") for kind in ("integer", "fractional"))
    assert whole.bound == pytest.approx(math.log(1.001 * 0.001))
    assert mixed.bound >= 2 * math.log(0.501) - 1e-9


def test_chunks_share_a_cache_that_holds_one_whole_item():
    net = line({"a": 4, "s": 0}, dict.fromkeys("xy", "s"), [("x", "a", 1), ("y", "a", 1)], size={"x": 4, "y": 4})
    assert co.solve(co.Fair(net)).objective == pytest.approx(math.log(4.001 * 0.001))
    chunked = co.solve(co.Fair(net, chunk=1))
    assert (chunked.status, chunked.objective) == ("optimal", pytest.approx(2 * math.log(2.001)))


def test_an_alpha_beyond_floating_point_is_refused():
    with pytest.raises(co.UnsupportedError, match="do not fit floating-point"):
        co.Fair(example_1(), alpha=500)
