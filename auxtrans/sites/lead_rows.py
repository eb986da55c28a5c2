"""Reading the lead's rows again, and checking them against the plan and the replies."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Mask, Matrix, as_dense
from ..data import Remarks
from ..design import Cohort, Dataset, FillRules, Reading, readers
from ..errors import DataError, FormulaError, StorageError
from ..formula import safety
from ..rule import FEWEST_ROWS, supporting_rows
from ..storage import rule_schema, version2
from .derivatives import Derivatives
from .plans import Plan
from .quartile_levels import centred_levels, quartile_levels
from .rare_levels import veil_design
from .replies import Reply

#: Two sites of one size do not have this many equal means by chance.
_CONCLUSIVE_MEANS = 5
#: These allow for the rounding of a reply's figures.
_MEAN_RTOL = 1e-8
_ASSOCIATION_ATOL = 1e-6


def lead_dataset(cohort: Cohort, min_count: int, remarks: Remarks) -> Dataset:
    """Build the lead's arrays. The formula must have auxiliaries, though the lead may lack them."""
    if not cohort.formula.auxiliaries:
        raise FormulaError(
            "The sites need auxiliary outcomes. Give them after '|', as in 'y ~ x | a + b'."
        )
    rules = FillRules(max(min_count, FEWEST_ROWS), as_recorded=True)
    data = replace(cohort, fill_rules=rules).dataset(remarks)
    remarks.withdraw("constant auxiliary")  # the sites may have it
    return replace(data, notes=remarks.notes)


def enough_rows_differ(x: Matrix, min_count: int) -> Mask:
    """Mark the columns in which at least ``min_count`` rows differ from the usual value."""
    return supporting_rows(x, min_count) >= max(min_count, 1)


def _parse_formula(plan: Plan, lead_data: Any, labels: Any, remarks: Remarks) -> Cohort:
    """Parse the plan's formula with its constants and options, and evaluate nothing yet."""
    constants = {}
    for computed in plan.expressions:
        constants.update(computed.expression.externals)
    reading = Reading(
        plan.target.family.name,
        missing=plan.covariates.imputer.option,
        flag_missing=plan.flag_missing,
        positive=plan.target.positive,
        labels=labels,
    )
    return readers.from_formula(plan.formula, lead_data, None, constants, reading, remarks)


def _check_expressions(plan: Plan, cohort: Cohort) -> None:
    """Refuse a formula with an expression that is unsafe, or that the plan's design lacks.

    The formula's text is the one part of a plan that is not vetted when the plan is loaded.
    """
    vetted = {computed.expression.text for computed in plan.expressions}
    named = [(code.text, computed) for code, computed in plan.covariates.computed.items()]
    named += [(outcome.name, outcome.computed) for outcome in plan.outcomes if outcome.computed]
    # The two texts differ where a summary was replaced by its value, or ^ turned out to be a power.
    for name, computed in named:
        if computed.expression.summaries or "^" in name:
            vetted.add(name)
    for expression in cohort.formula.expressions.values():
        if expression.text not in vetted or not safety.is_safe_but_for_summaries(expression):
            raise StorageError(
                f"The plan is damaged: its formula has {expression.text}, and its design does not. "
                "Write it again."
            )


def _check_design(plan: Plan, data: Dataset) -> None:
    """Refuse rows that give another design than the plan's."""
    design = rule_schema.write_design(veil_design(data.covariates, plan.min_count))
    if version2.without_readings(design) != version2.without_readings(plan._content["design"]):
        raise DataError(
            "lead_data do not give the design that the plan has: their columns, levels or fills "
            "differ. Pass the rows that the plan was written from."
        )


def read_again(plan: Plan, lead_data: Any, labels: Any) -> tuple[Cohort, Dataset]:
    """Read the lead's rows as they were read for the plan."""
    if any(map(version2.reverses_a_bound, plan.expressions)):
        raise StorageError(
            "The sites computed this plan's clip wrongly, so their replies do not match the lead's "
            "rows. Write the plan again, and ask for new replies."
        )
    remarks = Remarks()  # plan() gave the warnings
    cohort = _parse_formula(plan, lead_data, labels, remarks)
    _check_expressions(plan, cohort)  # before any is run
    data = lead_dataset(cohort, plan.min_count, remarks)
    _check_design(plan, data)
    return cohort, data


def is_from_these_rows(reply: Reply, data: Dataset) -> bool:
    """Tell whether a reply is from the lead's own rows, as most of its figures match theirs."""
    figures = reply.figures
    if not isinstance(figures, Derivatives):  # noise hides whose rows they were
        return False
    same_mean = np.isclose(figures.mean, data.x.mean(axis=0)[figures.columns], rtol=_MEAN_RTOL)
    if reply.rows != len(data.y) or same_mean.mean() <= 0.5:
        return False
    if same_mean.sum() >= _CONCLUSIVE_MEANS:
        return True
    # The means of a few indicators can agree by chance, so the outcomes must agree too.
    levels = quartile_levels(np.vstack([data.y, data.aux]))
    association = centred_levels(levels) @ as_dense(data.x[:, figures.columns])
    same_association = np.isclose(figures.association, association, atol=_ASSOCIATION_ATOL)
    return bool(same_association[figures.outcomes_sent].mean() > 0.5)
