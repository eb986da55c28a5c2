"""The page's statement of the rule: its coefficients and its equation."""

from __future__ import annotations

import numpy as np

from ...display import write_equation
from ...errors import collected_warnings, counted
from ...rule import Rule
from ..markup import Html, joined, note, table, tag


def coefficients(rule: Rule) -> Html:
    """Write out a rule that is ready for sharing."""
    family = rule.family
    used = np.flatnonzero(rule.coefficients)
    with np.errstate(over="ignore"):
        ratios = np.exp(rule.coefficients)
    with_ratio = np.ones(len(rule.names), bool)
    for term, at in rule.spans().items():
        # One column of a spline or a polynomial cannot change alone.
        with_ratio[at] = len(at) == 1 or any(factor in rule.covariates.levels for factor in term)
    rows = [["Intercept", f"{rule.intercept:.4g}", ""]]
    for k in used:
        ratio = f"{ratios[k]:#.4g}".rstrip(".") if with_ratio[k] else ""
        rows.append([rule.names[k], f"{rule.coefficients[k]:.4g}", ratio])
    headers = ["Column", "Coefficient", *([family.ratio.capitalize()] if family.ratio else [])]
    lead = f"The rule uses {len(used):,} of {counted(len(rule.names), 'candidate column')}."
    if family.has_likelihood:
        lead += f" Its coefficients are {family.coefficients}, for one unit of each column."
    else:
        lead += " Its score gives a class, and not a risk."
    with collected_warnings():  # they would be about the values that are tried, not the user's
        written = write_equation(rule, latex=False, digits=6)
    return joined(
        [
            tag("p", lead),
            table(headers, [row[: len(headers)] for row in rows], "lrr"[: len(headers)]),
            note(
                "The coefficients were chosen to predict. They have no intervals, and should not "
                "be read as the effects of changing a covariate."
            ),
            tag("h3", "Equation"),
            tag("pre", written),
        ]
    )
