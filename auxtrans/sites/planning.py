"""Writing the first plan, from the lead's rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..data import Remarks
from ..design import Cohort, Dataset, Reading, Variable, formula_context, readers
from ..errors import OptionError, check_count
from ..estimators import Scaling, learn_scaling
from ..options import FitOptions
from ..rule import FEWEST_ROWS, rounded_centre
from ..runtime import resolve_seed
from .lead_rows import enough_rows_differ, lead_dataset
from .plans import MOST_COLUMNS, Plan, as_sent
from .rare_levels import veil_design, veil_variable


def checked_penalty(lambda_pool: Any) -> float | None:
    """Return ``lambda_pool`` as one number, or None."""
    if lambda_pool is None:
        return None
    if np.ndim(lambda_pool):
        raise OptionError(f"lambda_pool must be one number, or None; got {lambda_pool!r}.")
    FitOptions("unsplit", lambda_pool=lambda_pool)  # refuses what is not a penalty
    return float(lambda_pool)


def _auxiliaries(cohort: Cohort, data: Dataset) -> list[Variable]:
    """Learn how to read each of the formula's auxiliaries, even one that the lead lacks."""
    sheet = cohort.sheet.take(data.rows)
    return [
        cohort.variable(factor, sheet, Remarks(), probe=False)
        for factor in cohort.formula.auxiliaries
    ]


def _rounded_moments(data: Dataset, scaling: Scaling, min_count: int) -> tuple[Floats, Floats]:
    """Return each measurement's rounded mean and standard deviation, or NaN if it is not shown."""
    covariates = data.covariates
    shown = enough_rows_differ(data.x, min_count) & (scaling.scale <= scaling.sd)
    # An indicator's mean is a count, and counts can be subtracted from each other.
    for term, span in covariates.spans().items():
        if any(factor in covariates.levels or factor in covariates.binary for factor in term):
            shown[span] = False
    mean = rounded_centre(scaling.mean, scaling.scale)
    sd = np.array([float(f"{scale:.1g}") for scale in scaling.scale])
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
        The fewest patients behind any figure, in the plan and in the replies. A site may raise it.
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
        data = lead_dataset(cohort, remarks)
    FitOptions("adaptive").resolve(data, formula)  # refuses now what could not be fitted later
    auxiliaries = _auxiliaries(cohort, data)
    scaling = learn_scaling(data.x, np.ones(len(data.y)), np.ones(len(data.y), bool))
    mean, sd = _rounded_moments(data, scaling, min_count)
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
        working=_first_working_set(data, scaling.scale, max_columns),
        w=np.zeros(len(mean)),
        signs=np.zeros(len(auxiliaries) + 1),
    )
    return as_sent(draft)
