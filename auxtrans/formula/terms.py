"""A parsed formula, and the factors and terms that it is made of."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from ..errors import FormulaError
from . import carets, hints
from .expressions import Expression


@dataclass(frozen=True)
class Code:
    """A factor that is computed."""

    text: str


@dataclass(frozen=True)
class MissingIndicator:
    """A factor that is 1 where a column has a missing value."""

    column: str


#: A plain string is the name of a column.
Factor: TypeAlias = str | Code | MissingIndicator
Term: TypeAlias = tuple[Factor, ...]


@dataclass(frozen=True)
class Special:
    """``Surv(time, status)`` as an outcome, or ``strata(...)`` or ``offset(...)`` as a term."""

    function: str
    parts: tuple[Factor, ...]

    @property
    def text(self) -> str:
        """Write it in one standard way."""
        return f"{self.function}({', '.join(map(label, self.parts))})"


Outcome: TypeAlias = Factor | Special


def label(factor: Outcome) -> str:
    """Give a factor's name as the user wrote it."""
    if isinstance(factor, str):
        return factor
    return f"missing({factor.column})" if isinstance(factor, MissingIndicator) else factor.text


def term_label(term: Term) -> str:
    """Give a term's name."""
    return label(term[0]) if len(term) == 1 else ":".join(map(label, term))


@dataclass(frozen=True)
class Formula:
    """A parsed formula."""

    target: Outcome
    terms: tuple[Term, ...]
    auxiliaries: tuple[Outcome, ...]
    expressions: dict[Code, Expression]
    swept: frozenset[str] = frozenset()  #: the columns that only ``.`` brought in
    strata: tuple[Factor, ...] = ()  #: they are crossed
    offset: Factor | None = None  #: the sum of its ``offset()`` terms

    def columns(self, factors: Iterable[Outcome]) -> list[str]:
        """List the columns that some factors read."""
        columns: list[str] = []
        for factor in factors:
            if isinstance(factor, str):
                columns.append(factor)
            elif isinstance(factor, Code):
                columns += self.expressions[factor].columns
            elif isinstance(factor, Special):
                columns += self.columns(factor.parts)
            else:
                columns.append(label(factor))
        return list(dict.fromkeys(columns))

    @functools.cached_property
    def covariate_columns(self) -> list[str]:
        """List the columns that the covariates read."""
        return self.columns(itertools.chain.from_iterable(self.terms))

    @property
    def outcome_columns(self) -> list[str]:
        """List the columns that the outcomes read."""
        return self.columns((self.target, *self.auxiliaries))


def bind(
    text: str, columns: Collection[str], context: Mapping[str, Any], proposed: Collection[str]
) -> Expression:
    """Read one expression. Hints choose among the ``proposed`` columns."""
    try:
        return Expression.bind(carets.read(text, columns, context), columns, context, proposed)
    except FormulaError:
        raise
    except (SyntaxError, ValueError) as error:
        hint = hints.hint_for_syntax(text)
        raise FormulaError(f"This is not valid Python: {error.args[0]}.{hint}") from None
    except (RecursionError, MemoryError):
        raise FormulaError(
            "This expression is too long for Python. Compute it as a column before fitting."
        ) from None
