"""Storage traces that are not read as they are, each with a way to read it."""

import re
from typing import NamedTuple

from cacheopt.errors import InputError


class Trace(NamedTuple):
    title: str
    sign: str  # of every line
    advice: str


_BLOCK_RUNS = Trace(
    "a trace of ARC's, whose lines are runs of blocks",
    r"\d+ \d+ 0 \d+",
    "write one block a line with `awk '{for (i = 0; i < $2; i++) print $1 + i}' FILE`",
)
_TRACES = (
    _BLOCK_RUNS,
    Trace(
        "an SPC block trace",
        r"\d+,\d+,\d+,[rRwW],\d+\.\d+",
        "read it with --column volume=1 --column item=2 --column size=3 --column method=4 --column time=5",
    ),
    Trace(
        "Alibaba's block trace",
        r"\d+,[RW],\d+,\d+,\d{16}",
        "read it with --column volume=1 --column method=2 --column item=3 --column size=4 --column time=5",
    ),
    Trace(
        "Tencent's block trace",
        r"\d{10},\d+,\d+,[01],\d+",
        "read it with --column time=1 --column item=2 --column volume=5 --where 4=0; its sizes count sectors",
    ),
    Trace(
        "IBM's object store trace",
        r"\d+ REST\.[A-Z]+\.OBJECT \w+(?: \d+)*",
        "read it with --column time=1 --column method=2 --column item=3 --column size=4 --time-format ms",
    ),
    Trace(
        "the output of blkparse",
        r"\d+,\d+ +\d+ +\d+ +\d+\.\d+ +\d+ +[A-Z]+ .*",
        """keep its reads with `awk 'BEGIN {print "time,item"} $6 == "Q" && $7 ~ /R/ {print $4 "," $8}' FILE`""",
    ),
)


def refuse_traces(sample: list[str], source: str) -> None:
    for trace in _TRACES:
        if _fits(trace, sample):
            raise InputError(f"{source} looks like {trace.title}; {trace.advice}")


def refuse_block_runs(sample: list[str], source: str) -> None:
    """No choice of columns reads these rightly. Their last column numbers the lines."""
    numbered = all(line.split()[-1] == str(number) for number, line in enumerate(sample))
    if len(sample) > 1 and numbered and _fits(_BLOCK_RUNS, sample):
        raise InputError(
            f"{source} looks like {_BLOCK_RUNS.title}; {_BLOCK_RUNS.advice}, or else give --log-format table"
        )


def _fits(trace: Trace, sample: list[str]) -> bool:
    return bool(sample) and all(re.fullmatch(trace.sign, line.strip()) for line in sample)
