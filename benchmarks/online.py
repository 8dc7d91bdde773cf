"""The online algorithms against the offline optimum, as in the papers' experiments.

python benchmarks/online.py [gain | elastic] [INSTANCE ...]

An instance is a folder or a scenario name. By default: all of the gain paper, and four of the elastic one.
"""

from command import new_parser, print_table

import cacheopt as co
from cacheopt.cli.source import load_instance
from cacheopt.scenarios import scenario_names

# The gain paper's LP solver ends inside the optimal face. A vertex of it is usually integer, and gains more.
INTERIOR = {"solver": "ipm", "run_crossover": "off"}
GAIN = {
    "grd, explore": ("grd", {"explore": True}),
    "grd": ("grd", {}),
    "pga": ("pga", {}),
    "pga, smooth": ("pga", {"smooth": True}),
}
DEPLOYED = {
    f"{policy}, {rule}": (policy, {"deployment": rule})
    for rule in ("uniform", "min-cost")
    for policy in ("lru", "perfect-lfu", "ac-r", "min-delay")
} | {"ac-n": ("ac-n", {})}


def gain_row(net: co.Instance, seed: int) -> dict[str, str]:
    """Mean expected gain from time 1,000 to 5,000, in percent of the LP point's gain."""
    exact = co.solve(co.CachingGain(net), "exact")
    point = co.solve(co.CachingGain(net, placement="fractional"), "l-method", solver_options=INTERIOR).objective
    optimum = exact.objective if exact.status == "optimal" else exact.bound
    row = {"LP point, of the optimum": f"{100 * point / optimum:.1f}"}
    for label, (policy, options) in GAIN.items():
        run = co.simulate(net, policy, duration=5000, warm_up=1000, seed=seed, **options)
        gain = run.summary.loc["expected_gain", "mean"]
        row[label] = f"{100 * gain / point:.1f}"
    return row


def elastic_row(net: co.Instance, seed: int) -> dict[str, str]:
    """Measured total cost: a baseline's in its cheapest period, gradient projection's in the last tenth of the run."""
    problem = co.Elastic(net, routing="free")
    result = co.solve(problem, "gradient-projection", time_limit=20)
    row = {"no caches": f"{result.baseline:,.1f}", "bound": f"{result.bound:,.1f}"}
    run = co.simulate(problem, "gp", duration=20_000, warm_up=18_000, samples=20, seed=seed)
    row["gp"] = f"{run.summary.loc['objective', 'mean']:,.1f}"
    for label, (policy, options) in DEPLOYED.items():
        # Uniform deployment adds room at every node in each period, so it passes its best size early.
        duration = 4000 if options.get("deployment") == "uniform" else 20_000
        run = co.simulate(problem, policy, duration=duration, samples=1, seed=seed, **options)
        cost = f"{run.details['lowest_period_cost']:,.1f}" + (" (still falling)" if run.notes else "")
        row[label] = cost if run.details["best_room"] else "no cache pays"
    return row


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("paper", choices=["gain", "elastic"], nargs="?")
    parser.add_argument("instances", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    gain = [name for name in scenario_names() if name.startswith("gain/")]
    elastic = [f"elastic/{name}" for name in ("geant", "lhc", "grid-25", "fog")]
    for paper, measure, names in (("gain", gain_row, gain), ("elastic", elastic_row, elastic)):
        if options.paper in (None, paper):
            nets = (load_instance(name, options.seed) for name in options.instances or names)
            print_table({"instance": net.name} | measure(net, options.seed) for net in nets)


if __name__ == "__main__":
    main()
