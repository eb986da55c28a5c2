"""Refusing a design that would not fit in memory, before it is built."""

from __future__ import annotations

from dataclasses import dataclass

from ..data import Sheet
from ..errors import DataError

DEFAULT_MAX_GB = 4.0
#: The memory that a column's name, term and coefficients take.
_BYTES_PER_NAME = 1000


@dataclass(frozen=True)
class SizeLimit:
    """How large a design may be."""

    rows: int
    column_bytes: float
    max_gb: float

    def check(self, columns: int) -> None:
        """Refuse a design of this many columns if it is too large."""
        size = columns * (self.column_bytes + _BYTES_PER_NAME) / 1e9
        if size > self.max_gb:
            raise DataError(
                f"The design would have {self.rows:,} rows and {columns:,} columns, and take "
                f"{size:,.3g} GB of memory. The limit is {self.max_gb:g} GB. Ask for fewer "
                "interactions or levels, or raise max_design_gb."
            )


def size_limit(sheet: Sheet, max_gb: float = DEFAULT_MAX_GB) -> SizeLimit:
    """Limit a design on these rows, whose columns are stored as the sheet's are."""
    all_rows = sum(map(len, sheet.tables))
    share = len(sheet) / max(all_rows, 1)
    column_bytes = share * sum(table.column_bytes() for table in sheet.tables)
    return SizeLimit(len(sheet), column_bytes, max_gb)
