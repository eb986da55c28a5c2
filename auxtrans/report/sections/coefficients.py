"""The page's statement of the rule: its coefficients and its equation."""

from __future__ import annotations

import numpy as np

from ...display import write_equation
from ...errors import collected_warnings, counted
from ...rule import Rule
from ..markup import Html, joined, note, table, tag

_CAPTION = "The rule's coefficients."


def _coefficient_table(rule: Rule) -> Html:
    with np.errstate(over="ignore"):
        ratios = np.exp(rule.coefficients)
    has_no_ratio = set(rule.covariates.columns_of_curves())
    rows = [["Intercept", f"{rule.intercept:.4g}", ""]]
    for k in np.flatnonzero(rule.coefficients):
        ratio = "" if rule.names[k] in has_no_ratio else f"{ratios[k]:#.4g}".rstrip(".")
        if rule.names[k] in rule.curves:
            rows.append([rule.words.column(rule.names[k]), "a curve; see the equation", ""])
        else:
            rows.append([rule.words.column(rule.names[k]), f"{rule.coefficients[k]:.4g}", ratio])
    if ratio_name := rule.family.ratio:
        return table(["Column", "Coefficient", ratio_name.capitalize()], rows, "lrr", _CAPTION)
    return table(["Column", "Coefficient"], [row[:-1] for row in rows], "lr", _CAPTION)


def coefficients(rule: Rule) -> Html:
    """Write out a rule that is ready for sharing."""
    used = np.count_nonzero(rule.coefficients)
    lead = f"The rule uses {used:,} of {counted(len(rule.names), 'candidate column')}."
    if meaning := rule.family.coefficients:
        lead += f" Its coefficients are {meaning}, for one unit of each column."
    else:
        lead += " Its score gives a class, and not a risk."
    if not rule.family.has_intercept:
        lead += " The intercept only centres the score, and the equation gives the baseline."
    with collected_warnings():  # they would be about the values that are tried, not the user's
        equation = write_equation(rule, latex=False, digits=6, in_words=True)
    return joined(
        [
            tag("p", lead),
            _coefficient_table(rule),
            note(
                "The coefficients were chosen to predict. They have no intervals, and should not "
                "be read as the effects of changing a covariate."
            ),
            tag("h3", "Equation"),
            tag("pre", equation),
        ]
    )
