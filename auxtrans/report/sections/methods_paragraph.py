"""The methods paragraph. It asks the record what was done, and is silent on what that lacks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...design import MOST_PREDICTORS
from ...errors import counted
from ...estimators import METHODS, Pooling, methods
from ...fitting import UPDATES, Indicator, Record, describe_update
from ...rule import Words, by_time
from ...validation import MEASURES
from ..count_suppression import count_with_noun
from ..evidence import Evidence
from ..markup import in_words
from ..material import Material
from .data import by_auxiliary, shareable_event, shareable_event_count

NOT_CONVERGED = "The solver stopped before it converged, so the rule may be inaccurate."

#: More auxiliaries than this are counted, and not named.
_MOST_NAMED = 6
_WITHOUT_AUXILIARIES = (
    "lasso, ridge and forward-selection regressions were fitted to the target, and were averaged "
    "with weights set by their out-of-fold loss"
)
_ONLY_PENALTY = "the penalty's size"
_STEP_PENALTIES = {
    "pool": "the penalty of the pooled step",
    "calibration": "the penalty of the correction step",
}
_LAMBDA_RULES = {
    "min": ", taking the value with the least held-out loss",
    "1se": ", taking the largest within one standard error of the least held-out loss",
}


def _origin(record: Record) -> Iterator[str]:
    """Say where an updated rule came from, as far as that was recorded."""
    settings = record.settings
    method = {**METHODS, **methods.DERIVED}.get(settings.get("origin_method", ""))
    if method is None:
        return
    # A file may hold any label in these.
    patients, auxiliaries, updates = (
        value if type(value := settings.get(f"origin_{key}")) is int else 0
        for key in ("patients", "auxiliaries", "updates")
    )
    where = f"on {count_with_noun(patients, 'patient')}" if patients else "earlier"
    borrowing = f", with {counted(auxiliaries, 'auxiliary outcome')}" if auxiliaries else ""
    description = _WITHOUT_AUXILIARIES if method.weighs and not auxiliaries else method.description
    yield (
        f"The original rule was fitted {where}{borrowing}, by the {settings['origin_method']} "
        f"method of auxtrans: {description}."
    )
    if updates:
        yield f"It had been updated {counted(updates, 'time')} before."


def _model(record: Record) -> Iterator[str]:
    rule = record.rule
    words = rule.words
    patients = count_with_noun(record.nobs, "patient")
    if record.events is not None:
        patients += rule.family.events_clause(shareable_event_count(record), words.classes)
    if "update" in record.settings:
        yield f"We updated {rule.family.model} for {words.target} on {patients}."
        yield from _origin(record)
    else:
        yield f"We fitted {rule.family.model} for {words.target} to {patients}."
    if words.competing:
        causes = in_words(map(str, words.competing))
        yield f"Other causes ({causes}) were competing events, and not censoring."
    if rule.strata is not None:
        yield f"Each stratum of {words.outcome(rule.strata.name)} had its own baseline hazard."
    if rule.baseline.curves:
        yield (
            "Ties were handled by Breslow's method, and his estimate of the baseline cumulative "
            "hazard was smoothed by straight lines between round times."
        )
    if rule.offset is not None:
        name = (
            words.outcome(rule.offset.name)
            if rule.offset.replayable
            else "a known value for each patient"
        )
        yield f"The score included {name} as an offset."
    if record.has_any("nobs_source"):
        further = f"{record.count_text('nobs_source')} patients"
        yield (
            f"A further {further} had auxiliary outcomes but no target, and contributed through "
            "those alone."
        )
    if record.sites:
        noisy = sum(each.epsilon is not None for each in record.sites)
        private = f", of which {noisy} added noise for differential privacy" if noisy else ""
        yield f"Those include the patients of {counted(len(record.sites), 'other site')}{private}."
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
            "new patients are filled in the same way."
        )
        covariates = record.rule.covariates
        if not set(covariates.reads(record.rule.spans())) <= set(imputer.regressions):
            yield (
                "A covariate that was too rare for that gets its median, its commonest level or a "
                "level of its own."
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


def _how_cut(indicators: list[Indicator], words: Words) -> str:
    """Say how one outcome became its indicators."""
    name = words.target if indicators[0].origin < 0 else words.outcome(indicators[0].outcome)
    if indicators[0].cut is None:
        return f"{name} was left uncut and rescaled"
    events = [shareable_event(each) for each in indicators]
    if None in events:
        return f"{name} was cut into {counted(len(indicators), 'binary indicator')}"
    cuts = in_words(each.cut_text for each in indicators)
    if indicators[0].by_time:
        return f"{name} was taken as whether the event had happened by {cuts}"
    return f"{name} was cut at {cuts}"


def _names(auxiliaries: list[list[Indicator]], words: Words) -> str:
    if len(auxiliaries) > _MOST_NAMED:
        return f"{len(auxiliaries):,} auxiliary outcomes"
    noun = "outcomes" if len(auxiliaries) > 1 else "outcome"
    names = in_words(words.outcome(indicators[0].outcome) for indicators in auxiliaries)
    return f"the auxiliary {noun} {names}"


def _screening(offered: int, kept: int) -> str:
    verb = "were" if kept > 1 else "was"
    return (
        "Each auxiliary outcome was first screened by how it changed the target's held-out loss, "
        f"and {kept or 'none'} of {offered} {verb} kept."
    )


def _cutting(used: list[list[Indicator]], words: Words) -> Iterator[str]:
    """Say how the auxiliaries were made ready for pooling."""
    many_valued = [indicators for indicators in used if not indicators[0].values]
    if not many_valued:
        yield f"{'Each' if len(used) > 1 else 'It'} was binary already."
        return
    cut = [indicators for indicators in many_valued if indicators[0].cut is not None]
    if len(many_valued) <= _MOST_NAMED:
        yield f"For pooling, {'; '.join(_how_cut(each, words) for each in many_valued)}."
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
        yield f"In the pool, the target {_how_cut(indicators, rule.words)}{allowance}."


def _index_and_pool(record: Record, auxiliaries: int) -> Iterator[str]:
    """Say how the adaptive method used some number of auxiliaries."""
    responses = {each.outcomes for each in record.estimate.directions}
    are_several = auxiliaries > 1
    if "index" in responses:
        whose = "Their" if are_several else "Its"
        yield (
            f"{whose} normal scores were combined with the target into an index, by a ridge "
            "regression that set the signs and the weights."
        )
    if "pool" in responses:
        which = "Those that were related to the target were" if are_several else "It was"
        yield f"{which} also cut into indicators, and pooled with the target in one lasso."


def _auxiliaries(record: Record) -> Iterator[str]:
    offered = by_auxiliary(record)
    used = [indicators for indicators in offered if indicators[0].pooled]
    if record.estimate.verdicts is not None:
        yield _screening(len(offered), len(used))
    if not used:
        if offered:
            yield "No auxiliary outcome was used."
        return
    words = record.rule.words
    yield f"The fit drew on {_names(used, words)}, which new patients need not have."
    if record.estimate.directions:
        yield from _index_and_pool(record, len(used))
        return
    yield from _cutting(used, words)
    flipped = [indicators for indicators in used if indicators[0].flipped]
    if flipped:
        yield f"We reversed {_names(flipped, words)}, to run in the direction of the target."
    yield from _target_in_pool(record)


def _estimation(record: Record) -> Iterator[str]:
    method = record.method
    estimate = record.estimate
    settings = record.settings
    if method.needs_auxiliaries and estimate.verdicts and not estimate.verdicts.kept.any():
        yield "A penalised regression was therefore fitted to the target alone."
    elif settings.get("update") in UPDATES:
        refitted = describe_update(settings["update"], record.rule)
        yield f"In the update, {refitted}."
    elif method.weighs and not estimate.index_weights:
        yield f"To estimate the rule, {_WITHOUT_AUXILIARIES}."
    else:
        yield f"To estimate the rule, {method.description}."
    if len(estimate.components) > 2:
        yield f"This was repeated, so that {len(estimate.components)} rules were averaged in all."
    if settings.get("sparse") or settings.get("max_terms"):
        most = settings.get("max_terms")
        limit = f"at most {counted(most, 'column')}" if type(most) is int else "few columns"
        yield f"The average was then approximated by {limit}, chosen by forward selection."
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
    if "l1_ratio" in settings and "l1_ratio" in method.options:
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


def _validation(evidence: Evidence, name: str, follows_internal: bool) -> Iterator[str]:
    if evidence.scheme.seen == "all":
        yield (
            f"Performance was measured only on the training patients{name}, which flatters the "
            "rule."
        )
    elif evidence.scheme.seen == "some":
        yield f"The rule was tested on patients who include its own{name}, which flatters it."
    elif not evidence.scheme.internal:
        yield f"The rule was validated, unchanged, on a separate set of {evidence.patients}{name}."
    elif follows_internal:
        yield f"The procedure was also judged by {evidence.scheme.description}."
    else:
        yield (
            f"Performance was estimated by {evidence.scheme.description}, with this procedure run "
            "again each time without the held-out patients."
        )
    if evidence.is_clustered:
        yield (
            "Those estimates were pooled by random effects, with restricted maximum likelihood and "
            "Hartung and Knapp's interval."
        )
    if evidence.subgroup_name is not None:
        subgroups = evidence.words.outcome(evidence.subgroup_name)
        yield f"The measures were also found in subgroups by {subgroups}."


def _evaluation(material: Material) -> Iterator[str]:
    evidence = material.evidence
    if not evidence:
        yield "The rule has not been validated."
        return
    follows_internal = False
    for name, each in evidence.items():
        yield from _validation(each, f" ({name})" if len(evidence) > 1 else "", follows_internal)
        follows_internal |= each.scheme.internal
    if all(each.is_withheld for each in evidence.values()):
        return
    first = next(iter(evidence.values()))
    measures = in_words(MEASURES[name].name for name in first.family.validated)
    yield f"We report the {measures}{', and the net benefit' * first.gives_risks}."
    horizons = {each.validation.horizon: None for each in evidence.values()}
    if times := [by_time(each, material.words.time_unit) for each in horizons if each is not None]:
        yield (
            f"Risks were judged {in_words(times)}, with patients weighted by the inverse of their "
            "chance of being uncensored."
        )


def _further_analyses(material: Material) -> Iterator[str]:
    if material.stability is not None:
        drawn = "whole groups" if material.record.settings.get("grouped") else "the patients"
        yield (
            f"Stability was judged by running the procedure on {material.stability.draws} "
            f"bootstrap draws of {drawn}."
        )
    if material.inference is not None:
        estimates = material.inference.by_covariate.estimates
        how = (
            "maximum likelihood"
            if estimates.whole_model
            else "a decorrelated score (Ning and Liu, 2017)"
        )
        pooled = (
            f", in {len(estimates.fits)} imputations by chained equations that were pooled by "
            "Rubin's rules"
            if estimates.fits
            else ""
        )
        yield f"Apart from the rule, effects with intervals were estimated by {how}{pooled}."


def methods_paragraphs(material: Material) -> list[str]:
    """Say in whole sentences how this rule was fitted; and then, how it was judged."""
    record = material.record
    rule = record.rule
    steps = (_model, _missing_values, _auxiliaries, _estimation, _penalty, _curves, _tuning)
    sentences = [sentence for step in steps for sentence in step(record)]
    sentences.append(
        f"The final rule used {np.count_nonzero(rule.coefficients):,} of "
        f"{counted(len(rule.names), 'candidate column')}."
    )
    return [" ".join(sentences), " ".join([*_evaluation(material), *_further_analyses(material)])]
