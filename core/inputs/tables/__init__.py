"""Text tables and XLSX workbooks as people save them."""

from ._ismn_choice import Wanted
from ._table import crs_file, is_table, may_be_table, read_table

__all__ = ["Wanted", "crs_file", "is_table", "may_be_table", "read_table"]
