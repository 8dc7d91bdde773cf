"""The immutable Instance, its validation, and paths as arrays."""

from cacheopt.instance.deliveries import Deliveries
from cacheopt.instance.instance import Instance
from cacheopt.instance.paths import Pairs, Paths
from cacheopt.instance.solution import Placement, Routing, Solution
from cacheopt.instance.table import Faults, Table

__all__ = ["Deliveries", "Faults", "Instance", "Pairs", "Paths", "Placement", "Routing", "Solution", "Table"]
