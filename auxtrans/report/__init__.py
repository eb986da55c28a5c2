"""The HTML report."""

__all__ = ["page"]
