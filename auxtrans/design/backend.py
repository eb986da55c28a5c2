"""formulaic's tokeniser, transforms and contrast coding. No other module touches formulaic.

A whole formula is never handed over, because formulaic would then decide what ``.`` means,
which rows to drop and what an unseen level becomes.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec, transforms
from formulaic.errors import FormulaicError
from formulaic.formula import SimpleFormula
from formulaic.materializers import FactorValues, PandasMaterializer
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor, Term
from formulaic.utils.cast import as_columns
from scipy import sparse

from ..arrays import Floats, Matrix
from ..errors import FormulaError, warn


class Token(NamedTuple):
    """A piece of a formula: a name, python, value, operator or context (a bracket)."""

    kind: str
    text: str
    start: int


def pointed(formula: str, start: int, problem: str) -> FormulaError:
    """Build an error that points at a place in the formula."""
    left = max(start - 50, 0)
    line = formula[left : start + 40].replace("\n", " ")
    return FormulaError(f"{problem}\n\n    {line}\n    {' ' * (start - left)}^")


def lex(formula: str) -> Iterator[Token]:
    """Split a formula into tokens, one for each operator."""
    end = 0
    try:
        for token in tokenize(formula):
            kind, start, end = token.kind.value, token.source_start, token.source_end + 1
            if kind == "operator" and formula[start] != "%":
                for match in re.finditer(r"\*\*|\S", formula[start:end]):
                    yield Token(kind, match[0], start + match.start())
            else:
                yield Token(kind, token.token, start)
    except FormulaicError:
        start = len(formula) - len(formula[end:].lstrip())
        raise pointed(
            formula, start, "A bracket or quote is not closed, or is misplaced."
        ) from None


@dataclass(frozen=True)
class Coded:
    """Values to be treated as categorical: what ``C(...)`` returns here."""

    data: Any
    contrasts: Any = None
    levels: Sequence[Any] | None = None
    spans_intercept: bool = True


@dataclass(frozen=True)
class Numeric:
    """A factor's numeric columns; ``fields`` labels them if there are several."""

    values: Floats
    fields: tuple[str, ...] | None = None
    flag: bool = False  #: the values were booleans


def _hashed(data: Any, levels: int, contrasts: Any = None) -> Coded:
    return Coded(np.asarray(transforms.hashed(data, levels)), contrasts, range(levels), False)


@transforms.stateful_transform
def _spline(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
    """Extend beyond the training range with a warning, as R does; formulaic would refuse."""
    if "extrapolation" not in options and "knots" in _state:
        options["extrapolation"] = "extend"
        if np.any((x < _state["lower_bound"]) | (x > _state["upper_bound"])):
            warn(
                f"{getattr(x, 'name', 'A covariate')!r} lies outside the range that its spline was "
                "fitted on, so the spline is extrapolated. Check those rows, or write "
                "bs(..., extrapolation='clip')."
            )
    return transforms.basis_spline(x, *args, _state=_state, **options)


_CONTRASTS = ("treatment", "SAS", "sum", "helmert", "diff", "poly", "custom")
TRANSFORMS: dict[str, Any] = {
    **{name: f for name, f in transforms.TRANSFORMS.items() if name not in ("np", "contr", "Q")},
    **{f"contr.{name}": getattr(transforms.ContrastsRegistry, name) for name in _CONTRASTS},
    "C": Coded,
    "bs": _spline,
    "hashed": _hashed,
    "exp10": lambda x: np.power(10.0, x),  # formulaic's has its arguments the wrong way round
}


def is_formulaics(value: Any) -> bool:
    """Tell whether the caller imported this from formulaic, in which case ours stands in."""
    return str(getattr(value, "__module__", "")).startswith("formulaic.")


def with_state(function: Any, state: dict[str, Any], key: str) -> Callable[..., Any]:
    """Give a stateful transform its own place in ``state``; leave other functions alone."""
    if getattr(function, "__is_stateful_transform__", False):
        return functools.partial(function, _state=state.setdefault(key, {}))
    return function


def unwrap(value: Any) -> Any:
    """Reduce an expression's value to one column, a dict of columns, or :class:`Coded`."""
    if isinstance(value, Coded):
        return value
    value = as_columns(value)
    value = value.__wrapped__ if isinstance(value, FactorValues) else value
    if isinstance(value, dict):
        return {str(field): np.asarray(column, float) for field, column in value.items()}
    return value


def expand(
    terms: Sequence[tuple[Any, ...]],
    factors: Mapping[Any, Numeric | Coded],
    labels: Mapping[Any, str],
    rows: int,
    as_sparse: bool,
) -> list[tuple[list[str], Matrix]]:
    """Code each term beside an intercept, with formulaic's contrasts and column names."""
    alias = {factor: f"\0{at}\0" for at, factor in enumerate(factors)}
    shown = [labels[factor] for factor in factors]
    context = {}
    for factor, value in factors.items():
        if isinstance(value, Coded):
            context[alias[factor]] = transforms.C(
                value.data,
                value.contrasts,
                levels=value.levels,
                spans_intercept=value.spans_intercept,
            )
        elif value.fields is None:
            context[alias[factor]] = value.values[:, 0]
        else:
            context[alias[factor]] = dict(zip(value.fields, value.values.T, strict=True))
    written = [Term([Factor(alias[f], eval_method="lookup") for f in term]) for term in terms]
    spec = ModelSpec(
        formula=SimpleFormula(
            [Term([Factor("1", eval_method="literal")]), *written], _ordering="none"
        ),
        output="sparse" if as_sparse else "numpy",
        na_action="ignore",
    )
    try:
        coded = PandasMaterializer(pd.DataFrame(index=range(rows)), context).get_model_matrix(spec)
    except (FormulaicError, ValueError, TypeError, KeyError) as error:
        reason = re.sub("\0(\\d+)\0", lambda match: shown[int(match[1])], str(error))
        special = [
            labels[f] for f, v in factors.items() if getattr(v, "contrasts", None) is not None
        ]
        raise FormulaError(
            f"The contrasts of {', '.join(special or shown)} could not be built: {reason} "
            "Check the levels that they name."
        ) from None
    matrix = coded.__wrapped__
    matrix = (
        sparse.csc_array(matrix, dtype=float) if as_sparse else matrix.astype(float, copy=False)
    )
    blocks, start = [], 1
    for part in coded.model_spec.structure[1:]:
        names = [re.sub("\0(\\d+)\0", lambda match: shown[int(match[1])], c) for c in part.columns]
        blocks.append((names, matrix[:, start : start + len(names)]))
        start += len(names)
    return blocks
