"""Common and Combined Log Format. The client's address, user, referrer and agent are never captured."""

import re

import numpy as np

from cacheopt.arrays import Ints
from cacheopt.io.logs.chunk import Chunk, Tally
from cacheopt.io.logs.fields import Batch, per_distinct
from cacheopt.io.logs.times import common_time

_LINE = (
    r"[^ \n]++ [^\[\n]++\[([^\]\n]++)\] "  # client, user, [time]
    r'"([A-Z]++) ([^ \n]+)(?: HTTP/[\d.]++)?" '  # "method target protocol"
    r"(\d{3}) (\d{1,18}+|-)(?![^ \n])"  # status, size
)
WEB_LINE = re.compile(_LINE)
_EVERY_LINE = re.compile(rf"^(?:{_LINE})?.*", re.MULTILINE)
_SERVED = frozenset({"200", "203", "206", "304"})


def web_chunk(lines: list[str], numbers: Ints, site: str, tally: Tally) -> Chunk:
    """Requests are the GETs that were served; a size is that of the body sent."""
    times, methods, targets, statuses, sizes = zip(*_EVERY_LINE.findall("\n".join(lines)), strict=True)
    batch = Batch(numbers, site, tally)
    batch.time = per_distinct(times, lambda texts: np.array([common_time(text) for text in texts]))
    batch.reject(np.isnan(batch.time), "not in Common or Combined Log Format")
    served = per_distinct(methods, lambda texts: np.array([text == "GET" for text in texts]))
    served &= per_distinct(statuses, lambda texts: np.array([text in _SERVED for text in texts]))
    tally.skipped += int((batch.kept & ~served).sum())
    batch.kept &= served
    batch.size = per_distinct(
        sizes, lambda texts: np.array([int(t) if t.isdigit() else 0.0 for t in texts]) * 1.0
    )
    # A "not modified" has no body, whatever the server logs for its headers.
    batch.size[(batch.size == 0) | per_distinct(statuses, lambda texts: np.array(texts) == "304")] = np.nan
    tally.in_bytes = True
    return batch.chunk(targets)
