"""The methods paragraph. It asks the record what was done, and is silent on what that lacks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...design import MOST_PREDICTORS
from ...errors import counted
from ...estimators import Pooling
from ...fitting import UPDATES, Indicator, Record, describe_update
from ..count_suppression import count_with_noun
from ..evidence import Evidence
from ..markup import in_words
from .data import by_auxiliary, shareable_event, shareable_event_count

NOT_CONVERGED = "The solver stopped before it converged, so the rule may be inaccurate."

#: More auxiliaries than this are counted, and not named.
_MOST_NAMED = 6
_ONLY_PENALTY = "the penalty's size"
_STEP_PENALTIES = {
    "pool": "the penalty of the pooled step",
    "calibration": "the penalty of the correction step",
}
_LAMBDA_RULES = {
    "min": ", taking the value with the least held-out loss",
    "1se": ", taking the largest within one standard error of the least held-out loss",
}


def _model(record: Record) -> Iterator[str]:
    rule = record.rule
    patients = count_with_noun(record.nobs, "patient")
    if record.events is not None:
        patients += rule.family.events_clause(shareable_event_count(record), rule.target.classes)
    yield f"We fitted {rule.family.model} for {rule.target.name} to {patients}."
    if rule.strata is not None:
        yield f"Each stratum of {rule.strata.name} had its own baseline hazard."
    if rule.baseline.curves:
        yield (
            "Ties were handled by Breslow's method, and his estimate of the baseline cumulative "
            "hazard was smoothed by straight lines between round times."
        )
    if rule.offset is not None:
        name = rule.offset.name if rule.offset.replayable else "a known value for each patient"
        yield f"The score included {name} as an offset."
    if record.has_any("nobs_source"):
        further = f"{record.count_text('nobs_source')} patients"
        yield (
            f"A further {further} had auxiliary outcomes but no target, and contributed through "
            "those alone."
        )
    if record.settings.get("weighted"):
        yield "Patients were weighted."
    if record.settings.get("grouped"):
        yield "Rows of one group were kept together whenever the data were split."


def _missing_values(record: Record) -> Iterator[str]:
    settings = record.settings
    imputer = record.rule.covariates.imputer
    flagged = settings.get("flag_missing") and "update" not in settings
    if imputer.regressions is not None:
        yield (
            "Any missing value in a covariate was filled once, by a shrunken linear regression on "
            f"up to {MOST_PREDICTORS} of the patient's other covariates. No outcome was used, and "
            "new patients are filled in the same way. A covariate that was too rare for that was "
            "given its median, its commonest level or a level of its own."
        )
        if flagged:
            yield "Each incomplete covariate also had a candidate missing-value indicator."
    elif imputer.imputes:
        yield (
            "Any missing value in a numeric covariate was filled with its training median, and any "
            "missing value in a categorical one was given a level of its own or the commonest "
            "level."
        )
        if flagged:
            yield "Each incomplete numeric covariate also had a candidate missing-value indicator."
    elif "missing" in settings:
        yield "Covariates were not imputed, apart from any filling that the formula states."
    if record.has_any("dropped"):
        yield f"We left out {record.count_text('dropped')} rows that could not be used."


def _how_cut(indicators: list[Indicator]) -> str:
    """Say how one outcome became its indicators."""
    name = indicators[0].outcome
    if indicators[0].cut is None:
        return f"{name} was left uncut and rescaled"
    events = [shareable_event(each) for each in indicators]
    if None in events:
        return f"{name} was cut into {counted(len(indicators), 'binary indicator')}"
    cuts = in_words(each.cut_text for each in indicators)
    if indicators[0].by_time:
        return f"{name} was taken as whether the event had happened by {cuts}"
    return f"{name} was cut at {cuts}"


def _names(auxiliaries: list[list[Indicator]]) -> str:
    if len(auxiliaries) > _MOST_NAMED:
        return f"{len(auxiliaries):,} auxiliary outcomes"
    noun = "outcomes" if len(auxiliaries) > 1 else "outcome"
    names = in_words(indicators[0].outcome for indicators in auxiliaries)
    return f"the auxiliary {noun} {names}"


def _screening(offered: int, kept: int) -> str:
    verb = "were" if kept > 1 else "was"
    return (
        "Each auxiliary outcome was first screened by how it changed the target's held-out loss, "
        f"and {kept or 'none'} of {offered} {verb} kept."
    )


def _cutting(used: list[list[Indicator]]) -> Iterator[str]:
    """Say how the auxiliaries were made ready for pooling."""
    many_valued = [indicators for indicators in used if not indicators[0].values]
    if not many_valued:
        yield "Each was binary already."
        return
    cut = [indicators for indicators in many_valued if indicators[0].cut is not None]
    if len(many_valued) <= _MOST_NAMED:
        yield f"For pooling, {'; '.join(map(_how_cut, many_valued))}."
    elif cut:
        result = counted(sum(map(len, cut)), "binary indicator")
        yield f"For pooling, {len(cut):,} of them were cut into {result}."
    else:
        yield "For pooling, they were left uncut and rescaled."
    if len(many_valued) < len(used):
        yield "Each of the others was binary already."


def _target_in_pool(record: Record) -> Iterator[str]:
    indicators = [each for each in record.indicators if each.origin < 0]
    if not indicators:
        return
    first = indicators[0]
    if not first.pooled:
        yield "The target itself was left out of the pool."
    elif first.cut is not None and not first.values:
        rule = record.rule
        allowed = rule.offset is not None and rule.family.has_intercept
        allowance = ", after allowing for its offset" if allowed else ""
        yield f"In the pool, the target {_how_cut(indicators)}{allowance}."


def _auxiliaries(record: Record) -> Iterator[str]:
    offered = by_auxiliary(record)
    used = [indicators for indicators in offered if indicators[0].pooled]
    if record.estimate.verdicts is not None:
        yield _screening(len(offered), len(used))
    if not used:
        if offered:
            yield "No auxiliary outcome was used."
        return
    yield f"The fit drew on {_names(used)}."
    yield from _cutting(used)
    flipped = [indicators for indicators in used if indicators[0].flipped]
    if flipped:
        yield f"We reversed {_names(flipped)}, to run in the direction of the target."
    yield from _target_in_pool(record)


def _estimation(record: Record) -> Iterator[str]:
    method = record.method
    estimate = record.estimate
    settings = record.settings
    if method.needs_auxiliaries and estimate.verdicts and not estimate.verdicts.kept.any():
        yield "A penalised regression was therefore fitted to the target alone."
    elif settings.get("update") in UPDATES:
        refitted = describe_update(settings["update"], record.rule)
        yield f"To estimate it, {method.description}: {refitted}."
    else:
        yield f"To estimate the rule, {method.description}."
    if len(estimate.components) > 2:
        yield f"This was repeated, so that {len(estimate.components)} rules were averaged in all."
    if not estimate.converged:
        yield NOT_CONVERGED


def _penalty_name(lasso: str, l1_ratio: float) -> str:
    if l1_ratio == 1:
        return f"the {lasso}"
    if l1_ratio == 0:
        return "ridge"
    return f"an elastic net, in which the {lasso} had a share of {l1_ratio:g}"


def _penalty(record: Record) -> Iterator[str]:
    method = record.method
    settings = record.settings
    norms = dict.fromkeys(each.norm for each in record.estimate.directions)
    if norms:
        yield f"These regressions had {in_words(norms)} penalties."
    elif "l1_ratio" in settings and "l1_ratio" in method.options:
        lasso = "group lasso" if method.pooling is Pooling.GROUPED else "lasso"
        yield f"The penalty was {_penalty_name(lasso, settings['l1_ratio'])}."
    if "standardize" in settings:
        scale = "standardised covariates" if settings["standardize"] else "their own scales"
        yield f"Coefficients were penalised on {scale}."
    if unpenalised := settings.get("unpenalized"):
        yield f"We left {counted(unpenalised, 'column')} unpenalised."


def _curves(record: Record) -> Iterator[str]:
    count = len(record.rule.curves)
    may_bend = record.settings.get("may_bend")
    if type(may_bend) is int and may_bend:  # a file may hold any label here
        covariates = counted(may_bend, "many-valued covariate")
        yield (
            f"The regressions were fitted in three ways: with {covariates} as recorded, "
            "capped near the 3rd and 97th centiles, and as interpolated ranks."
        )
    if count:
        yield (
            f"In the final rule, {counted(count, 'covariate')} had a curve that is linear between "
            "at most five rounded knots."
        )


def _folds(counts: list[int]) -> str:
    fewest = min(counts)
    most = max(counts)
    return f"{fewest}-fold" if fewest == most else f"{fewest}- to {most}-fold"


def _tuning(record: Record) -> Iterator[str]:
    components = record.estimate.components
    penalties = {
        "pool": {each.lambda_pool for each in components if not np.isnan(each.lambda_pool)},
        "calibration": {each.lambda_cal for each in components if not np.isnan(each.lambda_cal)},
    }
    # The steps are named only if both have a penalty.
    names = _STEP_PENALTIES if all(penalties.values()) else {}
    tuned = {step for each in components for step in each.curves}
    for step, sizes in penalties.items():
        if step not in tuned and len(sizes) == 1:
            (size,) = sizes
            yield f"We fixed {names.get(step, _ONLY_PENALTY)} at {size:g}."
    if not tuned:
        return
    if len(tuned) > 1:
        which = "each penalty"
    else:
        (step,) = tuned
        which = names.get(step, _ONLY_PENALTY)
    folds = _folds([curve.folds for each in components for curve in each.curves.values()])
    choice = _LAMBDA_RULES.get(record.settings.get("lambda_rule", ""), "")
    yield f"We chose {which} by {folds} cross-validation{choice}."


def _validation(evidence: Evidence | None) -> str:
    if evidence is None:
        return "The rule has not been validated."
    if evidence.flattered:
        return "Performance was measured only on the training patients, which flatters the rule."
    if not evidence.scheme.internal:
        return f"The rule was validated, unchanged, on a separate set of {evidence.patients}."
    return (
        f"Performance was estimated by {evidence.scheme.description}, with this procedure run "
        "again each time without the held-out patients."
    )


def methods(record: Record, evidence: Evidence | None) -> str:
    """Say in whole sentences how this rule was fitted, and how it was validated."""
    rule = record.rule
    steps = (_model, _missing_values, _auxiliaries, _estimation, _penalty, _curves, _tuning)
    size = (
        f"The final rule used {np.count_nonzero(rule.coefficients):,} of "
        f"{counted(len(rule.names), 'candidate column')}."
    )
    sentences = [sentence for step in steps for sentence in step(record)]
    sentences += [size, _validation(evidence)]
    if evidence is not None and evidence.validation.horizon is not None:
        sentences.append(
            f"Risks were judged at the time {evidence.validation.horizon:g}, with patients "
            "weighted by the inverse of their chance of being uncensored."
        )
    return " ".join(sentences)
