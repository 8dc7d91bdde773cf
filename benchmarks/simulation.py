"""Requests a second and peak memory of `cacheopt simulate`, at two lengths of run.

python benchmarks/simulation.py [INSTANCE ...] [--policies lru,lfu] [--requests 50000000]

An instance is a folder or a scenario name. Each run is a process of its own, with compiled code at hand.
"""

from collections.abc import Iterator

from command import cacheopt, new_parser, print_table

from cacheopt.cli.source import load_instance


def measure(instance: str, policy: str, most: float) -> Iterator[dict[str, object]]:
    rate = load_instance(instance).request_rate.sum()
    command = ("simulate", instance, "--policy", policy, "--json", "--duration")
    cacheopt(*command, most / 1000 / rate)  # compiles
    for requests in (most / 10, most):
        run = cacheopt(*command, requests / rate)
        millions = run.json["requests"] / 1e6
        yield {
            "instance": run.json["instance"],
            "policy": policy,
            "requests": f"{run.json['requests']:,}",
            "million a second": f"{millions / run.json['seconds']:.1f}",
            "with start-up": f"{millions / run.seconds:.1f}",
            "MB": f"{run.megabytes:.0f}",
        }


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("instances", nargs="*", default=["gain/grid"])
    parser.add_argument("--policies", default="lru")
    parser.add_argument("--requests", type=float, default=5e7, help="in the longer run; the shorter has a tenth")
    options = parser.parse_args()
    runs = [(instance, policy) for instance in options.instances for policy in options.policies.split(",")]
    print_table(row for run in runs for row in measure(*run, options.requests))


if __name__ == "__main__":
    main()
