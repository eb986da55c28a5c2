"""The user's tables and files: what each column holds, and which values are doubtful."""

from .atomic_write import as_path, write_atomically
from .column_types import ColumnType
from .columns import Column, complex_error, date_error, infinity_error, read_column
from .containers import as_frame, as_series, shape_of
from .files import read_file
from .level_matching import (
    MISSING,
    UNKNOWN,
    find_level,
    fold,
    ignores_case,
    label_of,
    level_counts,
    match_levels,
    merge_spellings,
    parse_number,
)
from .notes_and_warnings import Remarks
from .reader_labels import ReaderLabel, read_reader_labels, warn_of_absent_levels, with_rare_codes
from .sheet import Sheet
from .table import Table

__all__ = [
    "MISSING",
    "UNKNOWN",
    "Column",
    "ColumnType",
    "ReaderLabel",
    "Remarks",
    "Sheet",
    "Table",
    "as_frame",
    "as_path",
    "as_series",
    "column_types",
    "complex_error",
    "date_error",
    "dates",
    "event_wording",
    "find_level",
    "fold",
    "ignores_case",
    "infinity_error",
    "label_of",
    "level_counts",
    "match_levels",
    "merge_spellings",
    "parse_number",
    "plausibility",
    "precision",
    "read_column",
    "read_file",
    "read_reader_labels",
    "row_values",
    "shape_of",
    "warn_of_absent_levels",
    "with_rare_codes",
    "write_atomically",
]
