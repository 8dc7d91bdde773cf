"""Requests a second and peak memory of `cacheopt simulate`, at two lengths of run.

python benchmarks/simulation.py [INSTANCE ...] [--policies lru,lfu] [--requests 50000000]

An instance is a folder or a scenario name. Each run is a process of its own, with compiled code at hand.
"""

import argparse
import json
import subprocess
import sys
import time

import psutil

from cacheopt.cli.source import load_instance


def measure(instance: str, policy: str, duration: float) -> tuple[dict, float, int]:
    """(what the command prints, its seconds with start-up, its peak memory)."""
    command = [sys.executable, "-m", "cacheopt", "simulate", instance, "--policy", policy, "--json"]
    start, peak = time.perf_counter(), 0
    with psutil.Popen([*command, "--duration", str(duration)], stdout=subprocess.PIPE) as child:
        while child.poll() is None:
            peak = max(peak, child.memory_info().rss)
            time.sleep(0.02)
        if child.returncode:
            sys.exit(child.returncode)
        return json.load(child.stdout), time.perf_counter() - start, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("instances", nargs="*", default=["gain/grid"])
    parser.add_argument("--policies", default="lru")
    parser.add_argument("--requests", type=float, default=5e7, help="in the longer run; the shorter has a tenth")
    options = parser.parse_args()
    print("| instance | policy | requests | million a second | with start-up | peak MB |")
    print("| --- | --- | ---: | ---: | ---: | ---: |")
    for instance in options.instances:
        rate = load_instance(instance).request_rate.sum()
        for policy in options.policies.split(","):
            measure(instance, policy, options.requests / 1000 / rate)  # compiles
            for requests in (options.requests / 10, options.requests):
                run, seconds, peak = measure(instance, policy, requests / rate)
                millions = run["requests"] / 1e6
                speeds = f"{millions / run['seconds']:.1f} | {millions / seconds:.1f}"
                print(
                    f"| {run['instance']} | {policy} | {run['requests']:,} | {speeds} | {peak / 1e6:.0f} |", flush=True
                )


if __name__ == "__main__":
    main()
