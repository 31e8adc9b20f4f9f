"""Recognisers for the layouts that tables come in.

Each takes a `Sheet` and returns its entries, or None if the sheet is not in its layout. To add
a layout, write one such function and list it here.
"""

from sagenn.summaries.layouts.long import long
from sagenn.summaries.layouts.table_one import statistics_under_groups, table_one
from sagenn.summaries.layouts.wide import counts_only, ours, two_header_rows, wide

__all__ = ["LAYOUTS", "ours"]

LAYOUTS = (ours, long, statistics_under_groups, two_header_rows, wide, table_one, counts_only)
