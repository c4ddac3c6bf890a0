"""Text tables and XLSX workbooks as people save them."""

from ._table import crs_file, is_table, read_table

__all__ = ["crs_file", "is_table", "read_table"]
