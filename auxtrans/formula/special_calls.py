"""Recognising ``Surv()``, ``strata()`` and ``offset()``, which give a column a role.

They compute nothing themselves, so their arguments are taken apart as text, and each is then read
as a column or an expression.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import FormulaError
from .python_syntax import QUOTED

_CALL = re.compile(r"(?:survival::)?(Surv|strata|offset)\s*\((.*)\)", re.DOTALL)
_KEYWORD = re.compile(r"([\w.]+)\s*=(?!=)(.*)", re.DOTALL)
_DELAYED_ENTRY = (
    "Surv(start, stop, event) means delayed entry, or covariates that change over time, and the "
    "rule allows for neither. Count time from each patient's entry, as Surv(stop - start, event), "
    "with one row for each patient."
)


@dataclass(frozen=True)
class SpecialCall:
    """One of those calls, with the text of each argument."""

    function: str
    positional: tuple[str, ...]
    named: Mapping[str, str]

    @classmethod
    def find(cls, text: str, context: Mapping[str, Any]) -> SpecialCall | None:
        """Take a term apart, if it is such a call and the caller has no function of that name."""
        match = _CALL.fullmatch(text.strip())
        if match is None:
            return None
        own = context.get(match[1])
        if callable(own) and not isinstance(own, type):  # scikit-survival has a class Surv
            return None
        positional = []
        named = {}
        for argument in _arguments(match[2]):
            if keyword := _KEYWORD.fullmatch(argument):
                named[keyword[1]] = keyword[2].strip()
            else:
                positional.append(argument)
        return cls(match[1], tuple(positional), named)

    def columns(self) -> tuple[str, ...]:
        """Return the arguments of ``strata`` or ``offset``."""
        most = 1 if self.function == "offset" else len(self.positional)
        if self.named or not 0 < len(self.positional) <= most:
            takes = "one column or expression" if self.function == "offset" else "columns"
            raise FormulaError(f"{self.function}() takes {takes}, and nothing else.")
        return self.positional

    def time_and_status(self) -> tuple[str, ...]:
        """Return the arguments of ``Surv``. With a time alone, every row has the event."""
        named = dict(self.named)
        kind = named.pop("type", "right").strip("'\"")
        by_name = [named.pop(name) for name in ("time2", "event") if name in named]
        time = [named.pop("time")] if "time" in named else []
        arguments = (*time, *self.positional, *by_name)
        if kind == "counting" or (kind in ("right", "mstate") and len(arguments) > 2):
            raise FormulaError(_DELAYED_ENTRY)
        if kind not in ("right", "mstate"):
            raise FormulaError(
                f"Times must be right-censored, and type={kind!r} is not. Write Surv(time, event)."
            )
        if named or not arguments:
            raise FormulaError("Surv() takes a time and a status. Write Surv(time, event).")
        return arguments


def _arguments(text: str) -> Iterator[str]:
    """Split at the commas that are outside all brackets and quotes."""
    masked = QUOTED.sub(lambda match: "_" * len(match[0]), text)
    depth = 0
    start = 0
    for position, character in enumerate(f"{masked},"):
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            if argument := text[start:position].strip():
                yield argument
            start = position + 1
