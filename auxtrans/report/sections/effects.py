"""The page's account of each covariate's effect."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ...display import effect_plots
from ...rule import Profiles, RuleEffects
from ..comparisons import MOST_LEVELS, comparisons_of, named_values
from ..count_suppression import SUPPRESSED
from ..gallery import WHOLE_PAGE
from ..markup import Html, joined, note, table, tag
from ..material import Inference, Material

_MOST_PANELS = 9
_PANEL_HEIGHT = 1.9
#: The table lists no more covariates than this.
_MOST_COVARIATES = 60


def _held_remark(covariate: str, profiles: Profiles, material: Material) -> str:
    words = material.words
    held = [
        f"{words.variable(name)} {words.value(profiles.variation(name), value)}"
        for name, value in profiles.partners(covariate).items()
    ]
    return f", at {' and '.join(held)}" if held else ""


def _figure(material: Material) -> Html:
    assert material.training is not None
    rule = material.record.rule
    effects = RuleEffects(rule, *material.training.with_a_target())
    curves = []
    for name in effects.strongest_first():
        values = named_values(effects.profiles, effects.profiles.variation(name))
        if len(values) > 1 and (
            len(values) <= MOST_LEVELS or effects.profiles.variation(name).is_numeric
        ):
            curves.append(effects.curve(name, values))
        if len(curves) == _MOST_PANELS:
            break
    if not curves:
        return Html()
    down, _ = effect_plots.panel_grid(len(curves))
    which = (
        "each covariate"
        if len(curves) == len(effects.profiles.names)
        else f"the {len(curves)} strongest covariates"
    )
    return material.gallery.figure(
        "Effects in the rule",
        f"The {effect_plots.effect_name(rule)} that the rule gives to {which}, against a typical "
        "value or the reference level. These are shrunken, and have no intervals.",
        lambda figure: effect_plots.draw_effects(curves, rule, effects.profiles, figure),
        (WHOLE_PAGE, 0.3 + _PANEL_HEIGHT * down),
    )


def _estimate_cells(found: Sequence[float], is_ratio: bool) -> list[str]:
    if np.isnan(found[0]):
        return ["no estimate", ""]
    if not any(found):
        return ["alike in the model", ""]
    estimate, lower, upper = np.exp(np.clip(found, -700, 700)) if is_ratio else found
    style = "z.2f" if 0.1 <= max(abs(lower), abs(upper)) < 1e4 else "z.2g"
    return [f"{estimate:{style}}", f"{lower:{style}} to {upper:{style}}"]


def _pvalue_text(pvalue: float) -> str:
    return "" if np.isnan(pvalue) else "<0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def _covariate_rows(material: Material, inference: Inference, name: str) -> list[list[str]]:
    by_covariate = inference.by_covariate
    title = material.words.variable(name)
    comparisons = comparisons_of(material, by_covariate, name)
    if not comparisons:
        return [[title, "", "not given", "", ""]]
    held = _held_remark(name, by_covariate.profiles, material)
    is_ratio = bool(material.record.rule.family.ratio)
    rows = []
    for reference, of_reference in itertools.groupby(comparisons, lambda each: each.reference):
        own = list(of_reference)
        found = by_covariate.differences(name, [each.value for each in own], reference, 0.05)
        for each, estimate in zip(own, found.T.tolist(), strict=True):
            cells = [SUPPRESSED, ""] if each.is_withheld else _estimate_cells(estimate, is_ratio)
            rows.append(["", each.text + held, *cells, ""])
    rows[0][0] = title
    rows[0][-1] = SUPPRESSED
    if not all(each.is_withheld for each in comparisons):
        rows[0][-1] = _pvalue_text(by_covariate.test_covariate(name).pvalue)
    return rows


def _estimates(material: Material) -> Html:
    inference = material.inference
    if inference is None:
        if not material.record.rule.family.coefficients:
            return Html()
        return note(
            "There are no estimates with intervals here. If res.debiased(terms) can give them, "
            "pass its result to report() as debiased=."
        )
    by_covariate = inference.by_covariate
    names = list(filter(by_covariate.has_covariate, by_covariate.profiles.names))
    rows = [
        row
        for name in names[:_MOST_COVARIATES]
        for row in _covariate_rows(material, inference, name)
    ]
    effect = effect_plots.effect_name(material.record.rule)
    headers = ["Covariate", "Compared", effect.capitalize(), "95% interval", "Joint P"]
    caption = f"Each covariate's {effect} without shrinkage, adjusted for all the other candidates."
    remark = (
        "A number is compared at values near its quartiles, or near its ends if the model treats "
        "the quartiles alike, and beside any cut or bend in the formula. The joint P tests all "
        "of the covariate's columns that have an estimate, so for a curve it can be small although "
        "the quartiles hardly differ. It does not allow for the number of tests. These describe "
        "associations, and not causes."
    )
    if any("no estimate" in row for row in rows):
        remark += (
            " There is no estimate where a column is rare, where it separates the outcomes, or "
            "where it repeats other columns."
        )
    if len(names) > _MOST_COVARIATES:
        remark += f" Shown are the first {_MOST_COVARIATES} of {len(names):,} covariates."
    return joined(
        [table(headers, rows, "llrrr", caption), note(remark), *map(note, inference.notes)]
    )


def effects(material: Material) -> Html:
    """Draw the rule's effects, and tabulate any estimates that have intervals."""
    if material.training is None:
        return tag(
            "p", "This rule holds no training rows, so its covariates' ranges are not known."
        )
    return joined([_figure(material), _estimates(material)])
