"""Saved files: their schemas, their checks, and the migrations from older versions."""

from .expression_schema import NotRunnableError
from .json_files import LARGEST_FILE_MB, Field, Format, checksum, or_null, sparse_vector
from .sharing import SharedRule

__all__ = [
    "LARGEST_FILE_MB",
    "Field",
    "Format",
    "NotRunnableError",
    "SharedRule",
    "checksum",
    "fit_file",
    "or_null",
    "rule_schema",
    "sparse_vector",
    "version2",
]
