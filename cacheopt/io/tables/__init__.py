"""The one table reader: CSV, TSV and workbook sheets, as people save them."""

from cacheopt.io.tables.reader import load_table, read_table

__all__ = ["load_table", "read_table"]
