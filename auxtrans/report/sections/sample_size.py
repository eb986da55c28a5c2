"""The study's size, beside what Riley's criteria ask for."""

from __future__ import annotations

from typing import Any

from ...errors import OptionError
from ...rule import is_below_limit
from ...validation import MEASURES, largest_r2, sample_size
from ..evidence import Evidence
from ..markup import Html, joined, note, table, tag
from ..material import Material

#: With nothing better to go on, Riley et al. (2020) expect this share of the largest possible R².
_ASSUMED_SHARE = 0.15
#: A validated AUC, or R², that is this near to no signal would ask for a meaningless number.
_LEAST = {"auc": 0.55, "concordance": 0.55, "r2": 0.02}
_CRITERIA = {
    "shrinkage": "An expected calibration slope of 0.9 or more",
    "optimism": "An optimism in R² of 0.05 or less",
    "overall risk": "The overall risk to within 0.05",
    "residual sd": "The residual standard deviation to within a tenth",
}
#: An external validation of fewer patients is too rough to size a study by.
_FEWEST_OTHERS = 100


def _target(material: Material) -> dict[str, Any] | None:
    """Describe the target as ``sample_size`` takes it; None if there are no criteria for it."""
    record = material.record
    family = record.rule.family
    if not family.has_an_event:
        # The criterion of the mean is left out, so these two are of no account.
        return {"mean": 1.0, "sd": 1.0} if "r2" in family.validated else None
    assert record.events is not None
    if (
        is_below_limit(min(record.events, record.nobs - record.events))
        and "events" in record.approximate
    ):
        return None
    share = record.events / record.nobs
    if not record.rule.baseline.curves:
        return {"prevalence": share}
    return {"rate": share, "follow_up": 1.0, "horizon": 1.0}  # at the mean follow-up


def _is_large_enough(evidence: Evidence) -> bool:
    return evidence.scheme.internal or evidence.validation.nobs >= _FEWEST_OTHERS


def _strength(material: Material, target: dict[str, Any]) -> tuple[dict[str, float], str]:
    """Choose how well the model is expected to predict, and say where that is from."""
    for name, evidence in material.evidence.items():
        measure = next((each for each in evidence.measures.index if each in _LEAST), None)
        if evidence.is_withheld or measure is None:
            continue
        if evidence.scheme.seen != "none" or not _is_large_enough(evidence):
            continue
        value = round(evidence.measures.loc[measure, "estimate"], 2)
        if _LEAST[measure] <= value < 0.98:
            source = f"the {MEASURES[measure].name} of {value:.2f} from the validation"
            named = f" ({name})" if len(material.evidence) > 1 else ""
            return {"r2" if measure == "r2" else "auc": value}, source + named
    share = target.get("prevalence", target.get("rate"))
    most = 1.0 if share is None else largest_r2(share, "rate" in target)
    source = (
        f"an assumed R² of {_ASSUMED_SHARE:.0%} of the largest possible, which is their default"
    )
    if material.evidence:
        source += ". No validation here bears that out, and a weaker rule needs more patients"
    return {"r2": _ASSUMED_SHARE * most}, source


def needed_patients(material: Material) -> Html:
    """Set the patients with the target beside the number that each criterion asks for."""
    record = material.record
    target = _target(material)
    if "update" in record.settings:
        return Html()
    if target is None:
        return note("Riley's criteria for the sample size cannot be given for this target.")
    strength, source = _strength(material, target)
    try:
        needed = sample_size(len(record.rule.names), **target, **strength)["patients"]
    except OptionError:  # the validation is better than the criteria allow for
        return note("Riley's criteria for the sample size cannot be given for so strong a rule.")
    needed = needed[needed.index.isin(_CRITERIA)]
    names = dict(_CRITERIA)
    if "rate" in target:
        names["overall risk"] += ", at the mean follow-up"
    rows = [
        [names[name], f"{count:,}", "yes" if record.nobs >= count else "no"]
        for name, count in needed.items()
    ]
    verdict = "meets" if record.nobs >= needed.max() else "falls short of"
    return joined(
        [
            tag(
                "p",
                f"With {record.nobs:,} patients, the study {verdict} the {needed.max():,} that the "
                f"criteria of Riley et al. (2020) ask for, given {source}. Those criteria are for "
                "an unpenalised fit with no auxiliary outcomes, so they are only a yardstick here.",
            ),
            table(
                ["Criterion", "Patients needed", "Met"],
                rows,
                "lrl",
                "Riley's criteria for the sample size.",
            ),
        ]
    )
