"""Request logs: as a stream of requests, and as rates. Arrow is loaded only when one is read."""

from cacheopt.io.logs.files import LogFile, log_files, named_log_files
from cacheopt.io.logs.options import LogOptions
from cacheopt.io.logs.rates import read_log

__all__ = ["LogFile", "LogOptions", "log_files", "named_log_files", "read_log"]
