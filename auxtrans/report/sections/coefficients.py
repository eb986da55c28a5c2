"""The page's statement of the rule: its coefficients and its equation."""

from __future__ import annotations

import numpy as np

from ...display import effect_plots, write_equation
from ...errors import collected_warnings, counted
from ...rule import Rule
from ..markup import Html, joined, note, table, tag

_CAPTION = "The rule's coefficients."
_HUGE_RATIO = 20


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
    if not rule.family.ratio:
        return table(["Column", "Coefficient"], [row[:-1] for row in rows], "lr", _CAPTION)
    headers = ["Column", "Coefficient", effect_plots.effect_name(rule).capitalize()]
    return table(headers, rows, "lrr", _CAPTION)


def _separation_note(rule: Rule) -> Html:
    """Caution against a huge ratio for a level, without saying how few events lie behind it."""
    covariates = rule.covariates
    of_levels = [
        rule.coefficients[span]
        for term, span in rule.spans().items()
        if all(factor in covariates.levels or factor in covariates.binary for factor in term)
    ]
    largest = max((np.abs(each).max() for each in of_levels), default=0)
    if not rule.family.ratio or largest < np.log(_HUGE_RATIO):
        return Html()
    return note(
        f"A ratio above {_HUGE_RATIO}, or below 1/{_HUGE_RATIO}, can come from a level whose "
        "patients nearly all had one outcome. Its size is then poorly determined."
    )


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
            _separation_note(rule),
            tag("h3", "Equation"),
            tag("pre", equation),
        ]
    )
