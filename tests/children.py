"""The command as a process of its own, for tests that signal it."""

import subprocess
import sys

HUNG_SECONDS = 600  # of the wall clock, after which a child has hung; no passing test comes near it

# The command's progress and checkpoints wait by the wall clock. Here they come at once.
EAGER_COMMAND = """
from cacheopt.cli import main, progress
from cacheopt.search import checkpoints
progress.QUIET_SECONDS = progress.LOG_SECONDS = checkpoints.FIRST = 0.1
main.main()
"""


def start(*arguments):
    command = [sys.executable, "-c", EAGER_COMMAND, *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def wait_for(child, words):
    """Read the child's progress until it has these words."""
    assert any(words in line for line in child.stderr), f"it ended before it said {words!r}"
