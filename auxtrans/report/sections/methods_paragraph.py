"""The methods paragraph. It asks the record what was done, and is silent on what that lacks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...errors import counted
from ...estimators import Pooling
from ...fitting import UPDATES, Indicator, Record
from ..counts import some
from ..evidence import Evidence
from ..markup import in_words
from .data import by_auxiliary, events, shareable_event

_MOST_NAMED = 6


def _model(record: Record) -> Iterator[str]:
    rule = record.rule
    patients = some(record.nobs, "patient")
    if record.events is not None:
        patients += rule.family.events_clause(events(record), rule.target.classes)
    yield f"We fitted {rule.family.model} for {rule.target.name} to {patients}."
    if rule.offset is not None:
        name = rule.offset.name if rule.offset.replayable else "a known value for each patient"
        yield f"The score included {name} as an offset."
    if record.nobs_source:
        yield (
            f"A further {some(record.nobs_source, 'patient')} had auxiliary outcomes but no "
            "target, and contributed through those alone."
        )
    if record.settings.get("weighted"):
        yield "Patients were weighted."
    if record.settings.get("grouped"):
        yield "Rows of one group were kept together whenever the data were split."


def _missing_values(record: Record) -> Iterator[str]:
    settings = record.settings
    if record.rule.covariates.imputer.imputes:
        yield (
            "Any missing value in a numeric covariate was filled with its training median, and any "
            "missing value in a categorical one was given a level of its own or the commonest "
            "level."
        )
        if settings.get("flag_missing") and "update" not in settings:
            yield "Each incomplete numeric covariate also had a candidate missing-value indicator."
    elif "missing" in settings:
        yield "Covariates were not imputed, apart from any filling that the formula states."
    if record.dropped:
        yield f"We left out {some(record.dropped, 'row')} that could not be used."


def _cut(own: list[Indicator]) -> str:
    """Say what became of one outcome."""
    name = own[0].outcome
    cuts = list(map(shareable_event, own))
    if own[0].cut is None:
        return f"{name} was left uncut and rescaled"
    if None in cuts:
        return f"{name} was cut into {counted(len(own), 'binary indicator')}"
    return f"{name} was cut at {in_words(str(cut).split(' ', 1)[1] for cut in cuts)}"


def _names(groups: list[list[Indicator]]) -> str:
    if len(groups) > _MOST_NAMED:
        return f"{len(groups):,} auxiliary outcomes"
    plural = "s" * (len(groups) > 1)
    return f"the auxiliary outcome{plural} {in_words(own[0].outcome for own in groups)}"


def _auxiliaries(record: Record) -> Iterator[str]:
    offered = by_auxiliary(record)
    used = [own for own in offered if own[0].pooled]
    if record.estimate.verdicts is not None:
        yield (
            "Each auxiliary outcome was first screened by how it changed the target's held-out "
            f"loss, and {len(used) or 'none'} of {len(offered)} "
            f"{'were' if len(used) > 1 else 'was'} kept."
        )
    if not used:
        yield from ["No auxiliary outcome was used."] * bool(offered)
        return
    yield f"The fit drew on {_names(used)}."
    many_valued = [own for own in used if not own[0].values]
    if 0 < len(many_valued) <= _MOST_NAMED:
        yield f"For pooling, {'; '.join(map(_cut, many_valued))}."
    elif cut := [own for own in many_valued if own[0].cut is not None]:
        yield (
            f"For pooling, {len(cut):,} of them were cut into "
            f"{counted(sum(map(len, cut)), 'binary indicator')}."
        )
    elif many_valued:
        yield "For pooling, they were left uncut and rescaled."
    if len(many_valued) < len(used):
        yield f"Each {'of the others ' * bool(many_valued)}was binary already."
    if flipped := [own for own in used if own[0].flipped]:
        yield f"We reversed {_names(flipped)}, to run in the direction of the target."
    target = [each for each in record.indicators if each.origin < 0]
    if target and not target[0].pooled:
        yield "The target itself was left out of the pool."
    elif target and target[0].cut is not None and not target[0].values:
        net = ", after allowing for its offset" * (record.rule.offset is not None)
        yield f"In the pool, the target {_cut(target)}{net}."


def _estimation(record: Record) -> Iterator[str]:
    method = record.method
    estimate = record.estimate
    settings = record.settings
    if method.needs_auxiliaries and estimate.verdicts and not estimate.verdicts.kept.any():
        yield "A penalised regression was therefore fitted to the target alone."
    elif settings.get("update") in UPDATES:
        yield f"To estimate it, {method.description}: {UPDATES[settings['update']]}."
    else:
        yield f"To estimate the rule, {method.description}."
    if len(estimate.components) > 2:
        yield f"This was repeated, so that {len(estimate.components)} rules were averaged in all."
    if not estimate.converged:
        yield "The solver stopped before it converged, so the rule may be inaccurate."


def _penalty(record: Record) -> Iterator[str]:
    method = record.method
    settings = record.settings
    if norms := dict.fromkeys(each.norm for each in record.estimate.directions):
        yield f"These regressions had {in_words(norms)} penalties."
    elif "l1_ratio" in settings and "l1_ratio" in method.options:
        ratio = settings["l1_ratio"]
        lasso = "group lasso" if method.pooling is Pooling.GROUPED else "lasso"
        mixed = f"an elastic net, in which the {lasso} had a share of {ratio:g}"
        kind = {1: f"the {lasso}", 0: "ridge"}.get(ratio, mixed)
        yield f"The penalty was {kind}."
    if "standardize" in settings:
        scale = "standardised covariates" if settings["standardize"] else "their own scales"
        yield f"Coefficients were penalised on {scale}."
    if free := settings.get("unpenalized"):
        yield f"We left {counted(free, 'column')} unpenalised."


def _tuning(record: Record) -> Iterator[str]:
    parts = record.estimate.components
    values = {
        "pool": [each.lambda_pool for each in parts if not np.isnan(each.lambda_pool)],
        "calibration": [each.lambda_cal for each in parts if not np.isnan(each.lambda_cal)],
    }
    names = dict.fromkeys(values, "the penalty's size")
    if all(values.values()):
        names = {
            "pool": "the penalty of the pooled step",
            "calibration": "the penalty of the correction step",
        }
    curves = [(step, curve) for each in parts for step, curve in each.curves.items()]
    tuned = {step for step, _ in curves}
    for step, sizes in values.items():
        if sizes and step not in tuned and len(set(sizes)) == 1:
            yield f"We fixed {names[step]} at {sizes[0]:g}."
    if curves:
        low, high = (pick(curve.folds for _, curve in curves) for pick in (min, max))
        folds = f"{low}-fold" if low == high else f"{low}- to {high}-fold"
        which = "each penalty" if len(tuned) > 1 else names.get(curves[0][0], "the penalty's size")
        choice = {
            "min": ", taking the value with the least held-out loss",
            "1se": ", taking the largest within one standard error of the least held-out loss",
        }.get(record.settings.get("lambda_rule", ""), "")
        yield f"We chose {which} by {folds} cross-validation{choice}."


def _validation(evidence: Evidence | None) -> str:
    if evidence is None:
        return "The rule has not been validated."
    if evidence.flattered:
        return "Performance was measured only on the training patients, which flatters the rule."
    if not evidence.scheme.internal:
        patients = some(evidence.validation.nobs, "patient")
        return f"The rule was validated, unchanged, on a separate set of {patients}."
    return (
        f"Performance was estimated by {evidence.scheme.description}, with this procedure run "
        "again each time without the held-out patients."
    )


def methods(record: Record, evidence: Evidence | None) -> str:
    """Say in whole sentences how this rule was fitted, and how it was validated."""
    rule = record.rule
    steps = (_model, _missing_values, _auxiliaries, _estimation, _penalty, _tuning)
    size = (
        f"The final rule used {np.count_nonzero(rule.coefficients):,} of "
        f"{counted(len(rule.names), 'candidate column')}."
    )
    sentences = [sentence for step in steps for sentence in step(record)]
    return " ".join([*sentences, size, _validation(evidence)])
