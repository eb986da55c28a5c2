"""The file of a treatment rule. See docs/file_format.md."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..rule import counts_in, stand_in, without_telling_counts
from ..storage import Field, Format, SharedRule, or_null, rule_schema, sparse_vector, version2
from .arms import Arms
from .record import TreatmentRecord

FILE = Format(
    "auxtrans treatment rule", "rule", 2, "Restore it from a copy, or fit and save it again."
)
_COUNTS = ("random_state", "nobs", "nobs_treated", "nobs_observational", "trimmed")


def _totals(record: TreatmentRecord) -> list[int]:
    """List the counts of patients that the file gives, and their sums."""
    both = record.nobs + record.nobs_observational
    return [record.nobs, record.nobs_observational, both, both + record.trimmed]


def _with_shared_counts(record: TreatmentRecord) -> TreatmentRecord:
    """Leave no small count in a record, whether stated or left by subtraction."""
    approximate = set(record.approximate)
    if stand_in(record.trimmed, [0]) != record.trimmed:
        record = replace(record, trimmed=0)
        approximate.add("trimmed")
    would_treat = round(record.share_treated * record.nobs)
    shown = stand_in(would_treat, [0, record.nobs])
    if shown != would_treat:
        record = replace(record, share_treated=shown / record.nobs)
        approximate.add("share_treated")
    # The rows that each arm lost add up to those of the notes that give the reasons.
    by_reason = counts_in(record.notes)
    notes = without_telling_counts(record.notes, [*_totals(record), *by_reason, sum(by_reason)])
    return replace(record, notes=notes, approximate=tuple(sorted(approximate)))


def write(record: TreatmentRecord, path: Any) -> None:
    """Save a record, and say what in it rests on few patients."""
    record = _with_shared_counts(record)
    totals = [*_totals(record), *counts_in(record.notes)]
    rule = SharedRule(record.rule, record.rule.coefficients != 0, totals)
    treatment = {
        "outcome": rule_schema.write_target(record.outcome),
        "name": record.arms.name,
        "arms": list(record.arms.labels),
        "higher_is_better": record.higher_is_better,
        "formula": record.formula,
        "gamma": record.gamma,
        "converged": record.converged,
        "verdict": record.verdict,
        **{key: getattr(record, key) for key in _COUNTS},
        "chances_vary": record.propensity_varies,
        "propensity": record.propensity_column,
        "share_treated": round(record.share_treated, 2),
        "w": sparse_vector(record.w),
        "slope": list(map(or_null, record.slope)),
        "notes": rule.notes(record.notes),
    }
    if record.approximate:
        treatment["approximate"] = list(record.approximate)
    rule.save(FILE, path, {"treatment": treatment})


def read(path: Any, context: Mapping[str, Any], max_mb: float) -> TreatmentRecord:
    """Load a record."""
    content, version = FILE.read(path, max_mb)
    with FILE.checking(path):
        if version < 2:
            content = version2.marked_as_format2(content)
        rule = rule_schema.read_rule(content, context)
        field = content["treatment"]
        control, treated = field["arms"].labels()
        slope, se = map(Field.number_or_nan, field["slope"].items(2))
        field["slope"].require(np.isnan(slope) == np.isnan(se), "two numbers, or none")
        record = TreatmentRecord(
            rule=rule,
            outcome=rule_schema.read_target(field["outcome"], context),
            arms=Arms(field["name"].text(), (control, treated)),
            higher_is_better=field["higher_is_better"].boolean(),
            formula=field["formula"].text(),
            w=field["w"].vector(len(rule.names)),
            gamma=field["gamma"].number(),
            slope=(slope, se),
            share_treated=field["share_treated"].number(0),
            converged=field["converged"].boolean(),
            notes=field["notes"].texts(distinct=False),
            verdict=field["verdict"].optional(Field.text),
            propensity_varies=field.get("chances_vary", False).boolean(),
            propensity_column=field.get("propensity").optional(Field.text),
            approximate=field.get("approximate", []).texts(),
            **{key: field[key].count(np.inf) for key in _COUNTS},
        )
    version2.warn_of_old_readings([*rule.expressions, record.outcome.variable.computed], "rule")
    return record
