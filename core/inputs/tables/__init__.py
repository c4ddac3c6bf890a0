"""Text tables and XLSX workbooks as people save them."""

from ._table import is_table, read_table

__all__ = ["is_table", "read_table"]
