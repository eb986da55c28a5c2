"""The HTML report, and Table 1."""

from .material import Inference

__all__ = ["Inference", "page", "table_one"]
