"""What an expression's calls of R's functions ask of its columns."""

from __future__ import annotations

import ast
from collections.abc import Callable
from dataclasses import dataclass

from ..program import Program, column_index, is_call, name_index
from . import names, syntax

#: With these in it, an expression has a value wherever R gives one, even if an input is missing.
_FOLLOW_RS_MISSING_VALUES = ("ifelse", syntax.NOT, syntax.IN)
#: These join or count their arguments, so a column there would mix the rows.
_VECTORS = ("c", syntax.RANGE)
_RECODINGS = ("C", "relevel", *names.FACTORS)


@dataclass(frozen=True)
class _RCall:
    name: str
    arguments: list[ast.expr]
    keywords: dict[str | None, ast.expr]


class RCalls:
    """The calls of R's functions in one expression. The caller's own are not among them."""

    def __init__(self, program: Program, function_at: Callable[[int], str | None]) -> None:
        self._program = program
        self._function_at = function_at
        self._calls = []
        for node in ast.walk(program.tree):
            name = self._function_of(node)
            if isinstance(node, ast.Call) and name in names.FUNCTIONS:
                keywords = {keyword.arg: keyword.value for keyword in node.keywords}
                self._calls.append(_RCall(name, node.args[2:], keywords))

    def _function_of(self, node: ast.AST) -> str | None:
        index = name_index(node.args[1]) if is_call(node) else None
        return None if index is None else self._function_at(index)

    def _columns(self, nodes: list[ast.expr]) -> set[str]:
        return {column for node in nodes for column in self._program.columns_in(node)}

    def _mentions(self, node: ast.expr, *wanted: str) -> bool:
        """Tell whether a resolved node holds one of some named constants."""
        indices = (name_index(each) for each in ast.walk(node))
        return any(self._program.names[k][0] in wanted for k in indices if k is not None)

    def has(self, *functions: str) -> bool:
        """Tell whether any of these functions is called."""
        return any(call.name in functions for call in self._calls)

    def _skips_missing(self, call: _RCall) -> bool:
        """Tell whether a call is written to deal with missing values."""
        if call.name == syntax.IN:
            return self._mentions(call.arguments[1], "NA", "NaN", "np.nan")
        remove = call.keywords.get("na_rm")
        if remove is None:
            return call.name == "is.na"
        is_false = isinstance(remove, ast.Constant) and not remove.value
        return not is_false and not self._mentions(remove, "FALSE", "F")

    @property
    def guarded(self) -> set[str]:
        """Return the columns whose missing values are tested for or skipped."""
        skipping = filter(self._skips_missing, self._calls)
        return self._columns(
            [node for call in skipping for node in (*call.arguments, *call.keywords.values())]
        )

    @property
    def follow_missing_values(self) -> bool:
        """Tell whether a row can have a value although one of its inputs is missing."""
        return self.has(*_FOLLOW_RS_MISSING_VALUES)

    @property
    def matched(self) -> set[str]:
        """Return the columns on the left of a ``%in%``."""
        return self._columns([call.arguments[0] for call in self._calls if call.name == syntax.IN])

    @property
    def may_mix_rows(self) -> bool:
        """Tell whether a column stands where levels, breaks or knots should."""
        for call in self._calls:
            if call.name in _VECTORS:
                settings = call.arguments
            elif call.name in (*names.LEARNERS, syntax.IN):
                settings = [*call.arguments[1:], *call.keywords.values()]
            else:
                continue
            if self._columns(settings):
                return True
        return False

    @property
    def recode_first_column(self) -> bool:
        """Tell whether the whole expression is its first column as a categorical, however coded."""
        node = self._program.tree.body
        depth = 0
        while is_call(node) and self._function_of(node) in _RECODINGS and len(node.args) > 2:
            node = node.args[2]
            depth += 1
        return depth > 0 and column_index(node) == 0
