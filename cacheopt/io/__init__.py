"""Instance and result folders, tables, topology files and request logs."""

from cacheopt.io.atomic import atomic_file
from cacheopt.io.instances import read
from cacheopt.io.output import check_output, write
from cacheopt.io.results import read_result, result_json
from cacheopt.io.solutions import read_solution
from cacheopt.io.tables import read_table
from cacheopt.io.writing import write_table

__all__ = [
    "atomic_file",
    "check_output",
    "read",
    "read_result",
    "read_solution",
    "read_table",
    "result_json",
    "write",
    "write_table",
]
