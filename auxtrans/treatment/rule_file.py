"""The file of a treatment rule. See docs/file_format.md."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..storage import Field, Format, SharedRule, or_null, rule_schema, sparse_vector, version2
from .arms import Arms
from .record import TreatmentRecord

FILE = Format(
    "auxtrans treatment rule", "rule", 2, "Restore it from a copy, or fit and save it again."
)
_COUNTS = ("random_state", "nobs", "nobs_treated", "nobs_observational", "trimmed")


def write(record: TreatmentRecord, path: Any) -> None:
    """Save a record, and say what in it rests on few patients."""
    rule = SharedRule(record.rule, record.rule.coefficients != 0)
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
            **{key: field[key].count(np.inf) for key in _COUNTS},
        )
    version2.warn_of_old_readings([*rule.expressions, record.outcome.variable.computed], "rule")
    return record
