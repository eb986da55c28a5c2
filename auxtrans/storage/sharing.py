"""Saving a rule of any kind, with no more about the patients than it needs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ..arrays import Mask
from ..errors import DisclosureWarning, warn
from ..rule import Rule, disclosure
from .rule_schema import write_rule
from .write_and_read_files import Format


class SharedRule:
    """A rule as a file may hold it.

    ``used`` marks the design columns that must be described, and ``totals`` are the counts of
    patients that the rest of the file gives.
    """

    def __init__(self, rule: Rule, used: Mask, totals: Iterable[int]) -> None:
        self._fitted = rule
        shared = disclosure.for_sharing(rule, used)
        self._shared = replace(shared, summary=shared.summary.beside(totals))

    def notes(self, notes: Iterable[str]) -> list[str]:
        """Hide in some notes the names that the file hides."""
        return disclosure.with_shared_names(notes, self._fitted, self._shared)

    def save(self, file: Format, path: Any, beside: Mapping[str, Any]) -> None:
        """Write it, with the keys that stand ``beside`` it; warn of what rests on few patients."""
        file.write({**write_rule(self._shared), **beside}, path)
        if message := disclosure.disclosure_message(self._shared):
            warn(message, DisclosureWarning)
