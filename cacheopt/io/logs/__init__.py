"""Request logs: as a stream of requests, and as rates."""

from cacheopt.io.logs.chunk import Chunk, Tally
from cacheopt.io.logs.files import LogFile, log_files
from cacheopt.io.logs.rates import read_log
from cacheopt.io.logs.stream import FORMATS, stream_log

__all__ = ["FORMATS", "Chunk", "LogFile", "Tally", "log_files", "read_log", "stream_log"]
