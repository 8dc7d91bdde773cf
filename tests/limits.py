"""The product's clock under test, and the limits that tests set.

The clock counts its readings. A limit therefore falls at the same point of a solve on a fast machine and a slow one,
and compiling a kernel takes no time. This file is light, since every child process imports it.
"""

import os
import threading

# Seconds that a reading takes. `.ci/run` raises the pace, to show that no test depends on where a limit falls.
TICK = 1e-4 * float(os.environ.get("CACHEOPT_CLOCK_PACE", "1"))

# Keywords for `solve`, `certify` and `compare`.
AMPLE = {"time_limit": 1e5}  # never binds: the solve ends by its gap, or when it has nothing left to try
BRIEF = {"time_limit": 0.2}  # for a search that would go on and on; assert only what holds wherever it is cut
SPENT = {"time_limit": 0}  # binds at once


def flags(limit):
    """A limit as the command line takes it."""
    return [f"--{name.replace('_', '-')}={value}" for name, value in limit.items()]


class CountingClock:
    """A source of time for `cacheopt.clock`."""

    def __init__(self):
        self.readings = 0

    def __call__(self):
        # Other threads wake by the wall clock, so their readings would make the count vary.
        if threading.current_thread() is threading.main_thread():
            self.readings += 1
        return self.readings * TICK
