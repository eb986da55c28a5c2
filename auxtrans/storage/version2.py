"""Expressions that older files read wrongly. They predict as they did, and warn as they load."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..errors import collected_warnings, warn
from ..formula.computed import Computed
from ..formula.safety import made_up_row
from .json_files import Field


def without_readings(value: Any) -> Any:
    """Leave out of some content the keys that older files do not have, so as to compare it."""
    if isinstance(value, list):
        return list(map(without_readings, value))
    if not isinstance(value, dict):
        return value
    newer = "as_format2" if "code" in value else "storage" if "kind" in value else None
    return {key: without_readings(item) for key, item in value.items() if key != newer}


def marked_as_format2(content: Field) -> Field:
    """Mark the expressions in which the reading of format 2 could differ from today's.

    Treatment rules and plans of version 1 were written beside rules of format 2.
    """

    def marked(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(marked, value))
        if not isinstance(value, dict):
            return value
        if isinstance(value.get("code"), str) and value.get("as_stored") is False:
            matters = value.get("passed") or re.search("clip|isin|digitize", value["code"])
            return {**value, "as_format2": True} if matters else value
        return {key: marked(item) for key, item in value.items()}

    return content.changed(marked)


def reverses_a_bound(computed: Computed) -> bool:
    """Tell whether an expression takes the upper bound of a ``clip`` for a lower one."""
    if not computed.expression.as_format2:
        return False
    with collected_warnings():
        return computed.expression.reverses_a_bound(made_up_row(computed))


def _counts_in_an_unknown_unit(computed: Computed) -> bool:
    if not any(known.kind == "date" and not known.storage for known in computed.types.values()):
        return False
    with collected_warnings():
        rows = (made_up_row(computed, kind) for kind in ("timedelta64[s]", "datetime64[s]"))
        return any(computed.depends_on_resolution(row, np.arange(1)) for row in rows)


def warn_of_old_readings(expressions: Iterable[Computed | None], kind: str) -> None:
    """Say which terms of a ``kind`` of file are computed in a way that a fit no longer is."""
    found = []
    for computed in filter(None, expressions):
        text = computed.expression.text
        if reverses_a_bound(computed):
            found.append(f"{text} takes the upper bound of clip for a lower one")
        if _counts_in_an_unknown_unit(computed):
            found.append(
                f"{text} depends on the resolution of dates, which the file does not state"
            )
    if found:
        remedy = "refitted" if kind == "rule" else "written again"
        warn(
            f"This {kind} computes what it always did, but {'; '.join(found)}. That has been "
            f"corrected, so the {kind} should be {remedy}."
        )
