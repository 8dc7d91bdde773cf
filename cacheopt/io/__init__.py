"""Instance and result folders, tables, topology files and request logs."""

from cacheopt.io.assembly import assemble as assemble
from cacheopt.io.atomic import atomic_file as atomic_file
from cacheopt.io.instances import read as read
from cacheopt.io.logs import read_log as read_log
from cacheopt.io.output import check_output as check_output
from cacheopt.io.output import write as write
from cacheopt.io.results import read_result as read_result
from cacheopt.io.results import result_json as result_json
from cacheopt.io.solutions import read_solution as read_solution
from cacheopt.io.tables import read_table as read_table
from cacheopt.io.topology import read_topology as read_topology
from cacheopt.io.writing import write_table as write_table
