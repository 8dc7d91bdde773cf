"""Network maps: GraphML, GML, Rocketfuel, edge lists and node-link JSON."""

from cacheopt.io.topology.reader import read_topology

__all__ = ["read_topology"]
