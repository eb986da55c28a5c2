"""Saved files: their schemas, their checks, and the migrations from older versions."""

from .expression_schema import NotRunnableError
from .sharing import SharedRule
from .write_and_read_files import LARGEST_FILE_MB, Field, Format, checksum, or_null, sparse_vector

__all__ = [
    "LARGEST_FILE_MB",
    "Field",
    "Format",
    "NotRunnableError",
    "SharedRule",
    "checksum",
    "fit_schema",
    "or_null",
    "rule_schema",
    "sparse_vector",
    "version2",
]
