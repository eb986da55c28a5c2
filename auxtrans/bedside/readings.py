"""What a score stands for, in each of the ways that a card or a nomogram gives it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import DisclosureWarning, UnavailableError, listing, warn
from ..rule import Rule, RuleEffects, by_time, codes_of_scale, count_limit, is_few

#: Unless times are given, risks are read off at no more than this many.
_MOST_TIMES = 3


def read_times(rule: Rule, times: Any) -> Floats | None:
    """Check the times of the risks, or choose a few; None unless the target is a time."""
    checked = rule.family.read_times(times, rule.baseline)
    if checked is None or times is not None:
        return checked
    return checked[np.unique(np.linspace(0, len(checked) - 1, _MOST_TIMES).round().astype(int))]


def readings(rule: Rule, score: Floats, times: Floats | None) -> pd.DataFrame:
    """Give a column for each prediction that rises with the score."""
    words = rule.words
    baseline = rule.baseline
    if baseline.points:
        probabilities = np.asarray(rule.family.predict(score, baseline, rule.target.classes))
        levels = (words.classes or ())[1:]
        reaching = 1 - probabilities.cumsum(axis=1)[:, :-1]
        return pd.DataFrame(reaching.clip(min=0), columns=[f"Chance ≥ {level}" for level in levels])
    if times is None:
        return pd.DataFrame({words.prediction: rule.family.mean(score)})
    strata = rule.strata
    columns = {}
    for k in range(len(baseline.curves)):
        where = f", {words.subgroup(strata.name, strata.levels.values[k])}" if strata else ""
        risks = baseline.risks(score, np.full(len(score), k), times)
        for time, risk in zip(times, risks.T, strict=True):
            columns[f"Risk {by_time(time, words.time_unit)}{where}"] = risk
    return pd.DataFrame(columns)


def are_shares(rule: Rule) -> bool:
    """Tell whether the readings are risks or chances."""
    return bool(rule.family.has_an_event or rule.baseline.points)


def offset_remark(rule: Rule) -> list[str]:
    """Say that the readings leave out the offset, if the rule has one."""
    if rule.offset is None:
        return []
    name = rule.words.outcome(rule.offset.name)
    how = "use the equation" if rule.family.ratio else "add it to the prediction"
    return [f"The predictions are for an offset of 0 ({name}). For another, {how}."]


def _has_a_rare_level(effects: RuleEffects, name: str) -> bool:
    profiles = effects.profiles
    variation = profiles.variation(name)
    is_number = variation.is_numeric
    levels = codes_of_scale(profiles, name, effects.rule.words) if is_number else variation.values
    return len(levels) > 0 and any(map(is_few, profiles.level_counts(name, levels)))


def _warn_of_rare_levels(effects: RuleEffects, subject: str) -> None:
    if rare := [name for name in effects.profiles.names if _has_a_rare_level(effects, name)]:
        warn(
            f"{subject} shows a level of {listing(rare)} that fewer than {count_limit()} patients "
            "have. It names them, and its points are unreliable. Merge that level, and fit again.",
            DisclosureWarning,
        )


def check_covariates(effects: RuleEffects, subject: str) -> None:
    """Refuse a rule that has nothing to put on paper, or whose covariates are dates."""
    profiles = effects.profiles
    if not profiles.names:
        raise UnavailableError(
            f"{subject} needs a rule that uses some covariate, and this has none."
        )
    dated = [
        name
        for each in profiles.covariates.computed.values()
        for name, known in each.types.items()
        if known.kind == "date"
    ]
    if dated:
        raise UnavailableError(
            f"{subject} cannot show the dates in {listing(dict.fromkeys(dated))}. Turn them into "
            "numbers before fitting."
        )
    _warn_of_rare_levels(effects, subject)
