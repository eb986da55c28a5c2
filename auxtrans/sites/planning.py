"""Writing the first plan, from the lead's rows."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, as_dense, to_digits
from ..data import Column, Remarks, Sheet, column_types, level_counts, match_levels, parse_number
from ..design import Cohort, Dataset, Reading, Variable, formula_context, readers, rounded_centre
from ..errors import DataError, OptionError, check_count
from ..estimators import Scaling, learn_scaling
from ..options import FitOptions
from ..rule import FEWEST_ROWS
from ..runtime import resolve_seed
from .lead_figures import Bounds, Measurement, OutcomeCuts
from .lead_rows import enough_rows_differ, lead_dataset
from .plans import MOST_COLUMNS, Plan, as_sent
from .rare_levels import veil_design, veil_variable
from .units import numeric_columns

#: Numbers that code two classes, and so tell nothing of the patients who have them.
_USUAL_CODES = {0, 1, 2}


def checked_penalty(lambda_pool: Any) -> float | None:
    """Return ``lambda_pool`` as one number, or None."""
    if lambda_pool is None:
        return None
    is_number = isinstance(lambda_pool, numbers.Real) and not isinstance(lambda_pool, bool)
    if not is_number or not 0 <= float(lambda_pool) < np.inf:
        raise OptionError(f"lambda_pool must be one number from 0, or None; got {lambda_pool!r}.")
    return float(lambda_pool)


def _auxiliaries(cohort: Cohort, sheet: Sheet) -> list[Variable]:
    """Learn how to read each of the formula's auxiliaries, even one that the lead lacks."""
    auxiliaries = []
    for factor in cohort.formula.auxiliaries:
        auxiliary = cohort.variable(factor, sheet, Remarks(), probe=False)
        if auxiliary.computed and auxiliary.computed.expression.has_yet_to_learn:
            raise DataError(
                f"{auxiliary.name} must learn from the lead's values, and the lead has none. Give "
                "the auxiliary without that transform."
            )
        auxiliaries.append(auxiliary)
    return auxiliaries


def _declared_levels(column: Column) -> tuple[Any, ...]:
    """List the levels of a categorical that declares a scale, whether or not the lead has them."""
    if not column.declared:
        return ()
    labels = column.values.array
    unused = set(labels.categories).difference(column.labels().categories)
    no_answers = column_types.no_answers(unused)
    declared = tuple(level for level in labels.categories if level not in no_answers)
    return declared if labels.ordered or len(declared) == 2 else ()


def _levels(column: Column, min_count: int) -> tuple[Any, ...]:
    """List an auxiliary's labels in order; none if it is a measurement, or the lead cannot tell."""
    _, levels = column_types.outcome_scale(column, Remarks())
    declared = _declared_levels(column)
    if declared and (levels or column.is_missing.all()):
        levels = declared if len(levels) < len(declared) else levels
    elif all(parse_number(level) is not None for level in levels):
        # A measurement may have just two values at the lead, and those are then patients' own.
        are_codes = {parse_number(level) for level in levels} <= _USUAL_CODES
        if not are_codes and level_counts(column.labels()).min() < min_count:
            return ()
    return levels if len(levels) > 1 else ()


def _outcome_cuts(column: Column, levels: tuple[Any, ...], min_count: int) -> OutcomeCuts:
    """Find where a private reply cuts an auxiliary."""
    if levels:
        positions, _ = match_levels(column.labels(), levels)
        return OutcomeCuts.of(np.where(positions < 0, np.nan, positions), len(levels), min_count)
    values, too_few_labels = column_types.outcome_scale(column, Remarks())
    return OutcomeCuts.of(values[:0] if too_few_labels else values, 0, min_count)


def _measurements(draft: Plan, sheet: Sheet) -> dict[str, Measurement]:
    """Describe each column of the lead's data that the formula reads as a number."""
    described = {}
    for name in numeric_columns(draft):
        column = sheet.column(name)
        if column.holds == "numbers" or name in draft.covariates.numbers:
            described[name] = Measurement.of(column.numbers(), draft.min_count)
    return {name: each for name, each in described.items() if each}


def _rounded_moments(data: Dataset, scaling: Scaling, min_count: int) -> tuple[Floats, Floats]:
    """Return each measurement's rounded mean and standard deviation, or NaN if it is not shown."""
    covariates = data.covariates
    shown = enough_rows_differ(data.x, min_count) & (scaling.scale <= scaling.sd)
    # An indicator's mean is a count, and counts can be subtracted from each other.
    for term, span in covariates.spans().items():
        if any(factor in covariates.levels or factor in covariates.binary for factor in term):
            shown[span] = False
    mean = rounded_centre(scaling.mean, scaling.scale)
    sd = np.array([to_digits(scale, 1) for scale in scaling.scale])
    return np.where(shown, mean, np.nan), np.where(shown, sd, np.nan)


def _first_working_set(data: Dataset, scale: Floats, count: int) -> Ints:
    """Take every column, or if too many, those most correlated with the lead's outcomes."""
    if len(scale) <= count:
        return np.arange(len(scale))
    outcomes = np.ma.masked_invalid(np.vstack([data.y, data.aux]))
    standardised = (outcomes.anom(axis=1) / outcomes.std(axis=1, keepdims=True)).filled(0)
    strength = ((standardised @ data.x / scale) ** 2).sum(axis=0)
    return np.argsort(-strength, kind="stable")[:count]


def plan(
    formula: str,
    lead_data: Any,
    min_count: int = FEWEST_ROWS,
    random_state: Any = None,
    *,
    lambda_pool: float | None = None,
    max_columns: int = 100,
    family: str = Reading.family,
    missing: str = Reading.missing,
    flag_missing: bool = Reading.flag_missing,
    positive: Any = None,
    context: Mapping[str, Any] | None = None,
) -> Plan:
    """Write what the sites should compute from their rows.

    Parameters
    ----------
    formula : str
        ``"target ~ covariates | auxiliaries"``. It may call only what a saved rule may.
    lead_data : DataFrame
        The lead's patients, who have the target.
    min_count : int
        The fewest patients in a group that the plan or a reply tells of. A site may raise it.
    random_state : int, optional
        The seed of the lead's folds.
    lambda_pool : float, optional
        Fix the pooled lasso's penalty. The rule is then the paper's two steps, as
        ``method="unsplit"``. By default the lead's targets tune an adaptive rule.
    max_columns : int
        The most design columns whose products with each other a site sends; at most 300.
    family, missing, flag_missing, positive, context
        As in :meth:`auxtrans.AuxTransfer.from_formula`.

    Returns
    -------
    Plan
    """
    check_count("min_count", min_count, 0)
    check_count("max_columns", max_columns, 1)
    if max_columns > MOST_COLUMNS:
        raise OptionError(f"max_columns may be at most {MOST_COLUMNS}; got {max_columns}.")
    min_count = int(min_count)
    reading = Reading(family, missing=missing, flag_missing=flag_missing, positive=positive)
    with Remarks() as remarks:
        constants = formula_context(context)
        cohort = readers.from_formula(formula, lead_data, None, constants, reading, remarks)
        cohort.require_plain_outcomes("A plan for other sites")
        data = lead_dataset(cohort, min_count, remarks)
    FitOptions("adaptive").resolve(data, formula)  # refuses now what could not be fitted later
    sheet = cohort.sheet.take(data.rows)
    auxiliaries = _auxiliaries(cohort, sheet)
    columns = [auxiliary.read(sheet, Remarks()) for auxiliary in auxiliaries]
    levels = [_levels(column, min_count) for column in columns]
    cuts = [OutcomeCuts.of(data.y, len(data.target.classes or ()), min_count)]
    cuts += [_outcome_cuts(*each, min_count) for each in zip(columns, levels, strict=True)]
    scaling = learn_scaling(data.x, np.ones(len(data.y)), np.ones(len(data.y), bool))
    mean, sd = _rounded_moments(data, scaling, min_count)
    working = _first_working_set(data, scaling.scale, max_columns)
    draft = Plan(
        formula=formula,
        min_count=min_count,
        random_state=resolve_seed(random_state),
        lambda_pool=checked_penalty(lambda_pool),
        flag_missing=bool(flag_missing),
        covariates=veil_design(data.covariates, min_count),
        target=replace(data.target, variable=veil_variable(data.target.variable, min_count)),
        auxiliaries=tuple(veil_variable(auxiliary, min_count) for auxiliary in auxiliaries),
        centre=mean,
        spread=sd,
        working=working,
        w=np.zeros(len(mean)),
        signs=np.zeros(len(auxiliaries) + 1),
        levels=tuple(levels),
        measurements={},
        bounds=Bounds.of(as_dense(data.x[:, working]), working, cuts, min_count),
    )
    return as_sent(replace(draft, measurements=_measurements(draft, sheet)))
