"""Instance and result folders, tables, topology files and request logs."""

from cacheopt.io.assembly import assemble
from cacheopt.io.atomic import atomic_file
from cacheopt.io.instances import read
from cacheopt.io.logs import read_log
from cacheopt.io.output import check_output, write
from cacheopt.io.results import read_result, result_json
from cacheopt.io.solutions import read_solution
from cacheopt.io.tables import read_table
from cacheopt.io.topology import read_topology
from cacheopt.io.writing import write_table

__all__ = [
    "assemble",
    "atomic_file",
    "check_output",
    "read",
    "read_log",
    "read_result",
    "read_solution",
    "read_table",
    "read_topology",
    "result_json",
    "write",
    "write_table",
]
