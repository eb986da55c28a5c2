"""The page's account of each covariate's effect."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...data import match_levels
from ...display import effect_plots
from ...rule import Profiles, RuleEffects, Variation, is_below_limit, is_withholding
from ..count_suppression import SUPPRESSED, Tally, cells_to_suppress
from ..gallery import WHOLE_PAGE
from ..markup import Html, joined, note, table, tag
from ..material import Inference, Material

_MOST_PANELS = 9
_PANEL_HEIGHT = 1.9
#: The table lists no more covariates than this, and no more levels of one.
_MOST_COVARIATES = 60
_MOST_LEVELS = 30


def _named_values(profiles: Profiles, variation: Variation) -> list[Any]:
    """List the values of a covariate that enough patients have."""
    if variation.is_numeric:
        return [] if variation.is_rare and is_withholding() else list(variation.grid)
    counts = profiles.level_counts(variation.name, variation.values)
    return [
        each
        for each, count in zip(variation.values, counts, strict=True)
        if not is_below_limit(count)
    ]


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
        values = _named_values(effects.profiles, effects.profiles.variation(name))
        if len(values) > 1 and (
            len(values) <= _MOST_LEVELS or effects.profiles.variation(name).is_numeric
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


def _would_tell_events(material: Material, variation: Variation) -> list[bool]:
    """Mark the levels whose few events, or few without, an estimate would give away."""
    assert material.training is not None
    sheet, patients = material.training.with_a_target()
    data = material.training.data
    codes, _ = match_levels(sheet.column(variation.name).labels(), variation.values)
    size = len(variation.values)
    codes = np.where(codes < 0, size, codes)
    y = data.y[data.has_target]
    tally = Tally.of(codes, size + bool((codes == size).any()), y, data.target.family, patients)
    if len(data.covariates.terms) > 1:
        return tally.too_small[:size].tolist()
    # A crude ratio tells a level's events, which other tables withhold to guard a small one.
    return cells_to_suppress(tally.too_small, tally.by_outcome)[:size].tolist()


def _estimate_cells(found: Sequence[float], is_ratio: bool) -> list[str]:
    if np.isnan(found[0]):
        return ["no estimate", ""]
    estimate, lower, upper = np.exp(np.clip(found, -700, 700)) if is_ratio else found
    style = "z.2f" if 0.1 <= max(abs(lower), abs(upper)) < 1e4 else "z.2g"
    return [f"{estimate:{style}}", f"{lower:{style}} to {upper:{style}}"]


def _pvalue_text(pvalue: float) -> str:
    return "" if np.isnan(pvalue) else "<0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def _covariate_rows(material: Material, inference: Inference, name: str) -> list[list[str]]:
    """Compare a number's quartiles, or each level with the reference."""
    words = material.words
    by_covariate = inference.by_covariate
    profiles = by_covariate.profiles
    variation = profiles.variation(name)
    named = _named_values(profiles, variation)
    title = words.variable(name)
    if variation.is_numeric and len(named) > 1 and variation.quartiles:
        reference, upper = variation.quartiles
        if variation.is_whole and round(reference) < round(upper):
            reference = round(reference)
            upper = round(upper)
        values = [upper]
        hidden = [False]
    elif not variation.is_numeric and 1 < len(named) <= _MOST_LEVELS:
        has_few = dict(zip(variation.values, _would_tell_events(material, variation), strict=True))
        choices = [by_covariate.reference(name), variation.typical, *named]
        reference = next((each for each in choices if not has_few[each]), named[0])
        values = [each for each in named if each != reference]
        hidden = [has_few[each] or has_few[reference] for each in values]
    else:
        return [[title, "", "not given", "", ""]]
    found = by_covariate.differences(name, values, reference, 0.05)
    held = _held_remark(name, profiles, material)
    is_ratio = bool(material.record.rule.family.ratio)
    pvalue = SUPPRESSED if all(hidden) else _pvalue_text(by_covariate.test_covariate(name).pvalue)
    rows = []
    for k, value in enumerate(values):
        compared = f"{words.value(variation, value)} vs {words.value(variation, reference)}{held}"
        cells = [SUPPRESSED, ""] if hidden[k] else _estimate_cells(found[:, k].tolist(), is_ratio)
        rows.append([title, compared, *cells, pvalue] if k == 0 else ["", compared, *cells, ""])
    return rows


def _estimates(material: Material) -> Html:
    inference = material.inference
    if inference is None:
        if not material.record.rule.family.coefficients:
            return Html()
        return note("For estimates with intervals, pass debiased=res.debiased(terms) to report().")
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
        "A number is compared at values near its upper and lower quartiles, or near its ends if "
        "those are equal. The joint P tests all "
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
