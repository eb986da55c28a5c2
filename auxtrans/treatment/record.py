"""What outlives a treatment rule's rows, and its file. See docs/file_format.md."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from ..design import Target
from ..rule import Rule
from ..storage import Field, Format, SharedRule, or_null, rule_schema, sparse_vector, version2
from .arms import Arms

FILE = Format(
    "auxtrans treatment rule", "rule", 2, "Restore it from a copy, or fit and save it again."
)
_COUNTS = ("random_state", "nobs", "nobs_treated", "nobs_observational", "trimmed")


@dataclass(frozen=True)
class TreatmentRecord:
    """A rule whose score is the benefit, with what its summary says."""

    rule: Rule
    outcome: Target
    arms: Arms
    higher_is_better: bool
    formula: str
    w: Floats
    gamma: float
    #: The trial's benefit for each unit that step one predicts, and its standard error; or NaN.
    slope: tuple[float, float]
    share_treated: float
    converged: bool
    random_state: int
    nobs: int
    nobs_treated: int
    nobs_observational: int
    trimmed: int
    notes: tuple[str, ...]
    verdict: str | None = None  #: what cross-validation showed, once it has been run
    chances_vary: bool = False  #: the trial's patients had different chances of treatment
    propensity: str | None = None  #: the column that held those chances, if one did

    @property
    def aim(self) -> str:
        """Say in words what counts as a benefit."""
        what = self.outcome.family.quantity(self.outcome.name, self.outcome.classes)
        control, treated = self.arms.labels
        word, change = ("higher", "rise") if self.higher_is_better else ("lower", "fall")
        return (
            f"A {word} {what} is better. The benefit is its {change} when {self.arms.name} is "
            f"{treated!r} and not {control!r}."
        )


def write(record: TreatmentRecord, path: Any) -> None:
    """Save a record, and say what in it rests on few patients."""
    rule = SharedRule(record.rule, record.rule.coefficients != 0)
    treatment = {
        "outcome": rule_schema.write_target(record.outcome),
        "name": record.arms.name,
        "arms": list(record.arms.labels),
        **{
            key: getattr(record, key)
            for key in ("higher_is_better", "formula", "gamma", "converged", "verdict", *_COUNTS)
        },
        "chances_vary": record.chances_vary,
        "propensity": record.propensity,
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
        content = version2.marked_as_format2(content) if version < 2 else content
        rule = rule_schema.read_rule(content, context)
        field = content["treatment"]
        (control, treated) = field["arms"].labels()
        (slope, se) = map(Field.number_or_nan, field["slope"].items(2))
        field["slope"].require(np.isnan(slope) == np.isnan(se), "two numbers, or none")
        record = TreatmentRecord(
            rule=rule,
            outcome=rule_schema.read_target(field["outcome"], context),
            arms=Arms(field["name"].text(), (control, treated)),
            higher_is_better=field["higher_is_better"].flag(),
            formula=field["formula"].text(),
            w=field["w"].vector(len(rule.names)),
            gamma=field["gamma"].number(),
            slope=(slope, se),
            share_treated=field["share_treated"].number(0),
            converged=field["converged"].flag(),
            notes=field["notes"].texts(distinct=False),
            verdict=field["verdict"].optional(Field.text),
            chances_vary=field.get("chances_vary", False).flag(),
            propensity=field.get("propensity").optional(Field.text),
            **{key: field[key].count(np.inf) for key in _COUNTS},
        )
    version2.warn_of_old_readings([*rule.expressions, record.outcome.variable.computed], "rule")
    return record
