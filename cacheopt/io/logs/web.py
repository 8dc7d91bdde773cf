"""Common and Combined Log Format. The client's address, user, referrer and agent are never captured."""

import re

import numpy as np

from cacheopt.arrays import Ints
from cacheopt.io.logs.chunk import Chunk, Tally
from cacheopt.io.logs.fields import Batch, per_distinct
from cacheopt.io.logs.times import common_times

_LINE = (
    r"[^ \n]++ [^\[\n]++\[([^\]\n]++)\] "  # client, user, [time]
    r'"(?:GET ([^ \n]+)|[A-Z]++ [^ \n]+)(?: HTTP/[\d.]++)?" '  # "method target protocol"
    r"(\d{3} (?:\d{1,18}+|-))(?![^ \n])"  # status, size
)
WEB_LINE = re.compile(_LINE)
_EVERY_LINE = re.compile(rf"(?:{_LINE})?.*\n")
_WITH_BODY, _NOT_MODIFIED = ("200", "203", "206"), "304"


def web_chunk(lines: list[str], numbers: Ints, site: str, tally: Tally) -> Chunk:
    """Requests are the GETs that were served; a size is that of the body sent."""
    fields = _EVERY_LINE.split("\n".join(lines) + "\n")
    times, targets, answers = fields[1::4], fields[2::4], fields[3::4]
    batch = Batch(numbers, site, tally)
    batch.time = per_distinct(times, lambda texts: common_times([text or "" for text in texts]))
    batch.reject(np.isnan(batch.time), "not in Common or Combined Log Format")
    size = per_distinct(answers, lambda texts: np.array(list(map(_body_size, texts))))
    served = size >= 0
    if None in targets:
        served &= np.array([target is not None for target in targets])
        targets = [target or "" for target in targets]
    tally.skipped += int((batch.kept & ~served).sum())
    batch.kept &= served
    batch.size, tally.in_bytes = np.where(size > 0, size, np.nan), True
    return batch.chunk(targets)


def _body_size(answer: str | None) -> float:
    """From `status size`: 0 if there was no body, negative if the request was not served."""
    if answer and answer.startswith(_WITH_BODY):
        return 0.0 if answer[4] == "-" else float(answer[4:])
    return 0.0 if answer and answer.startswith(_NOT_MODIFIED) else -1.0
