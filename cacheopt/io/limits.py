"""How large and how deep an input may be. docs/files.md states these."""

MB = 2**20

TABLE_BYTES = 2048 * MB
TABLE_ROWS = 25_000_000
HEADER_ROWS = 100  # the header is looked for in this many rows
LINE_BYTES = MB  # of a table, an edge list or a log
NAME_BYTES = 128_000  # of an item or a node in a log; a longer one would not fit in a table's cell
WORKBOOK_BYTES = 512 * MB  # unpacked
SHEET_ROWS = 1_048_576  # Excel's own limit
SHEET_COLUMNS = 1_000
SHEET_CELLS = 50_000_000  # blank ones left of a filled one count
ROW_ELEMENTS = 500_000  # of XML in one row, or in a part of a workbook that has no rows
TOPOLOGY_BYTES = 64 * MB
TOPOLOGY_ELEMENTS = 1_000_000  # nodes, links and their attributes
SUMMARY_BYTES = 16 * MB
NESTING = 100  # of GML, XML and JSON

# Anything may unpack to PACKED_GRACE bytes; more only if it was packed no tighter than the ratio.
PACKED_GRACE = 32 * MB
PACKED_RATIO = 200
LOG_PACKED_RATIO = 600  # a log is never held whole, and a repetitive one packs well
HOLE_DISCOUNT = 64  # so many NULs count as one byte of a text log, as a rotation may leave gigabytes of them
