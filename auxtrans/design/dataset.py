"""From a formula or from arrays to the rows that a fit learns from."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Floats, Ints, Matrix, as_dense
from ..errors import DataError, FormulaError, OptionError, check_choice, counted, listing, warn
from .assembly import SizeLimit
from .columns import complex_error, read_labels
from .covariates import Covariates
from .doubts import warn_of_leaks
from .expressions import Expression
from .formula import Code, Factor, Formula, label, parse
from .learning import learn_covariates
from .outcomes import Indicator, Target, cut_auxiliary, outcome_values
from .rows import join_source, per_row, read_groups, read_weights, row_values, subset_rows
from .table import Table, as_frame, shape_of


@dataclass(frozen=True)
class Reading:
    """The options that say how to read the data."""

    subset: Any
    weights: Any
    groups: Any
    missing: str
    positive: Any
    max_design_gb: float

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("drop", "raise", "impute"))
        if not isinstance(self.max_design_gb, numbers.Real) or not self.max_design_gb > 0:
            raise OptionError(
                f"max_design_gb must be a positive number; got {self.max_design_gb!r}."
            )

    def limit(self, data: Table, source: Table | None = None) -> SizeLimit:
        """Size the design's columns."""
        tables = [data] if source is None else [data, source]
        return SizeLimit(
            sum(map(len, tables)), sum(t.column_bytes() for t in tables), self.max_design_gb
        )


@dataclass(frozen=True)
class Dataset:
    """The usable rows as arrays, with the names that go with them."""

    covariates: Covariates
    target: Target
    auxiliaries: tuple[str, ...]
    indicators: tuple[Indicator, ...]  #: one for each row of ``signs``; the target's is first
    origin: Ints  #: the position of each indicator's auxiliary; -1 for the target
    x: Matrix
    signs: Ints
    weights: Floats | None
    groups: Ints | None
    rows: Ints  #: positions in the data; those past its end are in the source
    index: pd.Index  #: of all the data's rows
    offered: int  #: rows in the data and the source together
    dropped: int
    expressions: tuple[Expression, ...]
    notes: tuple[str, ...]


def _observed(name: str, values: pd.Series) -> Any:
    return (
        values.notna().to_numpy()
        if values.dtype.kind in "biuf"
        else read_labels(name, values).codes >= 0
    )


def _build(
    formula: Formula,
    table: Table,
    outcomes: list[pd.Series],
    data: Table,
    source: Table | None,
    reading: Reading,
) -> Dataset:
    """Choose the rows, then learn the covariates and code the outcomes on them alone."""
    notes: list[str] = []
    names = [label(factor) for factor in (formula.target, *formula.auxiliaries)]
    weights = groups = None
    asked = subset_rows(reading.subset, data.index, len(table))
    rows = asked
    if reading.weights is not None:
        weights = np.zeros(len(table))
        weights[rows] = read_weights(
            row_values("weights", reading.weights, data, source).iloc[rows], notes
        )
        rows = rows[weights[rows] > 0]
        if len(rows) < len(asked):
            notes.append(f"Dropped {counted(len(asked) - len(rows), 'row')} of weight 0.")
    if reading.groups is not None:
        groups = read_groups(row_values("groups", reading.groups, data, source))
    informative = np.any([_observed(n, v) for n, v in zip(names, outcomes, strict=True)], axis=0)[
        rows
    ]
    if not informative.any():
        raise DataError(
            f"No row has a value of the target {names[0]!r}. Check the data and subset=."
        )
    if not informative.all():
        notes.append(f"Dropped {counted(int((~informative).sum()), 'row')} with no outcome at all.")
    rows = rows[informative]

    chosen = table if len(rows) == len(table) else table.take(rows)
    covariates, design = learn_covariates(
        formula, chosen, reading.missing, reading.limit(chosen), notes
    )
    if design.gaps and reading.missing == "impute":
        notes.append(
            f"Imputed {counted(sum(design.gaps.values()), 'gap')} in "
            f"{counted(len(design.gaps), 'covariate')}."
        )
    if len(design.rows) < len(rows):
        notes.append(
            f"Dropped {counted(len(rows) - len(design.rows), 'row')} for gaps in "
            f"{listing(design.gaps, 3)}."
        )
    rows = rows[design.rows]

    expression = formula.expressions[formula.target] if isinstance(formula.target, Code) else None
    target = Target.learn(names[0], expression, outcomes[0].iloc[rows], reading.positive)
    coded = [
        (
            Indicator(names[0], None, (target.negative, target.positive)),
            target.signs(outcomes[0].iloc[rows]),
        )
    ]
    warn_of_leaks(names[0], coded[0][1], design.x, covariates.columns_from(formula.swept))
    origin = [-1]
    for at, (name, values) in enumerate(zip(names[1:], outcomes[1:], strict=True)):
        cut = cut_auxiliary(
            name, values.iloc[rows], np.ones(len(rows)) if weights is None else weights[rows]
        )
        if not cut:
            notes.append(f"The auxiliary {name} is constant or empty, so it was set aside.")
            warn(f"{notes[-1]} Check its coding, or leave it out.")
        coded += cut
        origin += [at] * len(cut)
    return Dataset(
        covariates=covariates,
        target=target,
        auxiliaries=tuple(names[1:]),
        indicators=tuple(indicator for indicator, _ in coded),
        origin=np.array(origin),
        x=design.x,
        signs=np.array([signs for _, signs in coded]),
        weights=None if weights is None else weights[rows],
        groups=None if groups is None else groups[rows],
        rows=rows,
        index=data.index,
        offered=len(table),
        expressions=tuple(formula.expressions.values()),
        dropped=len(asked) - len(rows),
        notes=tuple(dict.fromkeys(notes)),
    )


def from_formula(
    text: str, frame: Any, source_frame: Any, context: Mapping[str, Any], reading: Reading
) -> Dataset:
    """Read a frame, and perhaps a second one of source-only rows, through a formula."""
    if not isinstance(text, str):
        raise FormulaError(
            f"formula, the first argument, must be a string; got {type(text).__name__}. "
            "Write fit('target ~ covariates | auxiliaries', data)."
        )
    data = Table(frame, "data")
    source = None if source_frame is None else Table(source_frame, "source")
    if not len(data):
        raise DataError("data has no rows. Check how it was read or filtered.")
    reserved = [given for given in (reading.weights, reading.groups) if isinstance(given, str)]
    # An auxiliary may be in the source alone, but '.' means the data's columns.
    extra = [name for name in source.names if name not in data] if source is not None else []
    formula = parse(
        text, [*data.names, *extra], [*reserved, *extra], context, reading.limit(data, source).check
    )
    table = data if source is None else join_source(formula, data, source)
    # Outside the subset an outcome may be unreadable, and a cut such as a median must not see it.
    rows = subset_rows(reading.subset, data.index, len(table))

    def read(factor: Factor) -> pd.Series:
        if isinstance(factor, str):
            return table.column(factor)
        inputs = Table(table.frame(formula.columns([factor])).iloc[rows], "data")
        values = outcome_values(factor.text, formula.expressions[factor], inputs)
        return values.set_axis(rows).reindex(range(len(table)))

    outcomes = [read(factor) for factor in (formula.target, *formula.auxiliaries)]
    outcomes[0] = outcomes[0].iloc[: len(data)].reindex(range(len(table)))
    return _build(formula, table, outcomes, data, source, reading)


def covariate_table(exog: Any, argument: str, names: list[str] | None = None) -> Table:
    """Read a frame by its names, or a matrix by position; by default as x1, x2, ..."""
    if not (sparse.issparse(exog) or isinstance(exog, np.ndarray | list | tuple)):
        return Table(exog, argument)
    if not sparse.issparse(exog):
        if getattr(getattr(exog, "dtype", None), "names", None) or (
            isinstance(exog, list) and exog and isinstance(exog[0], Mapping)
        ):
            return Table(exog, argument)
        try:
            exog = (
                np.ma.filled(np.ma.array(exog, float), np.nan)
                if np.ma.isMaskedArray(exog)
                else np.asarray(exog)
            )
        except ValueError:
            raise DataError(
                f"The rows of {argument} differ in length. Give a rectangular array."
            ) from None
    if exog.ndim == 1:
        one_row = names is not None and len(names) > 1
        exog = exog.reshape((1, exog.shape[0]) if one_row else (exog.shape[0], 1))
    if exog.ndim != 2 or not exog.shape[1] or (names is not None and exog.shape[1] != len(names)):
        wanted = "columns" if names is None else counted(len(names), "column")
        raise DataError(
            f"{argument} must be a matrix of rows by {wanted}; its shape is {exog.shape}."
        )
    names = names or [f"x{k + 1}" for k in range(exog.shape[1])]
    if exog.dtype.kind in "biuf":
        return Table(exog, argument, names)
    if sparse.issparse(exog):
        raise complex_error(argument)
    return Table(pd.DataFrame(exog, columns=names).infer_objects(), argument)


def from_arrays(endog: Any, exog: Any, aux: Any, reading: Reading) -> Dataset:
    """Read the target, the covariates and the auxiliaries from separate containers."""
    table = covariate_table(exog.to_frame() if isinstance(exog, pd.Series) else exog, "exog")
    labelled = [part for part in (exog, endog, aux) if isinstance(part, pd.Series | pd.DataFrame)]
    if labelled and len(labelled[0]) == len(table):
        table.index = labelled[0].index
    columns: list[tuple[str, Any]] = []
    if isinstance(aux, Mapping) or hasattr(aux, "columns"):
        columns = [(str(name), values) for name, values in as_frame(aux, "aux").items()]
        if not isinstance(aux, pd.DataFrame):
            columns = [(name, values.array) for name, values in columns]
    elif aux is not None and (hasattr(aux, "name") or len(shape_of(aux)) != 2):
        columns = [(str(getattr(aux, "name", None) or "aux1"), aux)]
    elif aux is not None:
        matrix = np.asarray(as_dense(aux))
        columns = [(f"aux{j + 1}", values) for j, values in enumerate(matrix.T)]

    target = str(getattr(endog, "name", None) or "y")
    outcomes = [per_row("endog", endog, table.index)]
    outcomes += [per_row("aux", values, table.index) for _, values in columns]
    for name, values in zip([target, *(name for name, _ in columns)], outcomes, strict=True):
        if name in table and table.column(name).equals(values):
            raise DataError(f"{name!r} is both an outcome and a column of exog. Drop it from exog.")
    reserved = [given for given in (reading.weights, reading.groups) if isinstance(given, str)]
    names = [name for name in table.names if name not in reserved]
    if not names or not len(table):
        raise DataError("exog is empty. Give at least one covariate.")
    swept = frozenset(names if isinstance(exog, pd.DataFrame) else ())
    formula = Formula(target, tuple(zip(names)), tuple(name for name, _ in columns), {}, swept)
    return _build(formula, table, outcomes, table, None, reading)
