"""The immutable Instance, its validation, and paths as arrays."""

from cacheopt.instance.instance import Instance
from cacheopt.instance.paths import Pairs, Paths
from cacheopt.instance.solution import Placement, Routing, Solution
from cacheopt.instance.table import Faults, Table

__all__ = ["Faults", "Instance", "Pairs", "Paths", "Placement", "Routing", "Solution", "Table"]
