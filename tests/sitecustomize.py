"""Gives the tests' child processes a counting clock too. Python imports this at start-up, from PYTHONPATH."""

from limits import CountingClock

from cacheopt import clock

clock.source = CountingClock()
