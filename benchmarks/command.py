"""What the benchmarks share: whole commands, timed in processes of their own, and Markdown tables."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Measured:
    output: str
    seconds: float  # start-up included
    megabytes: float  # peak resident memory

    @property
    def json(self) -> Any:
        return json.loads(self.output)


def python(*arguments: object, accepted: Sequence[int] = (0,)) -> Measured:
    with tempfile.TemporaryFile() as errors:
        start = time.perf_counter()
        child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, stderr=errors)
        with child.stdout:
            output = child.stdout.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        if child.returncode not in accepted:
            errors.seek(0)
            sys.exit(f"{arguments} ended with {child.returncode}:\n{output}{errors.read().decode()}")
    return Measured(output, seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)


def cacheopt(*arguments: object, accepted: Sequence[int] = (0,)) -> Measured:
    return python("-m", "cacheopt", *arguments, accepted=accepted)


def solve(instance: object, problem: Sequence[str], *search: object, checker: Path | None = None) -> Measured:
    """`problem` are the flags that define it. A checker that rejects the written result ends the benchmark.

    A scenario's name, with any flags of `generate` after it, is first written to a folder; that is not timed.
    """
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryDirectory() as drawn:
        if not Path(str(instance)).exists():
            cacheopt("generate", *str(instance).split(), "--out", instance := drawn)
        run = cacheopt("solve", instance, *problem, *search, "--out", out, "--json", accepted=(0, 4))
        if checker is not None:
            python(checker, instance, out, *problem)
    return run


def by_hand(folder: Path, problem: Path, seconds: float, gap: float, spelt: Callable[[float | None], str]) -> str:
    """What the hand-written model gives under the same limit. It is ended if it overruns that by a quarter."""
    command = [sys.executable, *map(str, (Path(__file__).with_name("by_hand.py"), folder, problem, seconds, gap))]
    start = time.perf_counter()
    try:
        found = json.loads(subprocess.run(command, stdout=subprocess.PIPE, timeout=1.25 * seconds, check=True).stdout)
    except subprocess.TimeoutExpired:
        return f"no answer after {1.25 * seconds:.0f} s"
    if "refused" in found:
        return f"too large: {found['refused']}"
    return f"{spelt(found['objective'])}, bound {spelt(found['bound'])}, {time.perf_counter() - start:.1f} s"


def new_parser(text: str | None, *, checker: bool = False) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=text, formatter_class=argparse.RawTextHelpFormatter)
    if checker:
        parser.add_argument("--checker", type=Path, help="a script, run as CHECKER INSTANCE RESULT --problem ...")
    return parser


def print_table(rows: Iterable[Mapping[str, object]]) -> None:
    """Each row as soon as it is measured."""
    for number, row in enumerate(rows):
        if number == 0:
            print("\n|", " | ".join(row), "|\n| --- |" + " ---: |" * (len(row) - 1))
        print("|", " | ".join(map(str, row.values())), "|", flush=True)


def percent(share: float | None) -> str:
    return "–" if share is None else f"{100 * share:.2f} %"
