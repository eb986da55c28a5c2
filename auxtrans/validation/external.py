"""External validation: applying one rule to other patients."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Ints
from ..data import Remarks, Sheet
from ..design import Arguments
from ..errors import counted, warn
from ..fitting import Record, Training
from ..rule import Rule
from .heldout import Heldout
from .results import Validation
from .scheme import JudgedPatients, Scheme
from .shared_patients import seen_in_training
from .subgroups import read_subgroups

_WHOSE_PATIENTS = {
    "none": "other patients",
    "some": "patients who include its own",
    "all": "its own patients",
}
_FLATTERY = {
    "some": "These rows include training patients, who flatter the rule. Leave those out.",
    "all": "These are the training rows, which flatter the rule. Call validate() with no data.",
}


def _lacks_a_covariate(rule: Rule, sheet: Sheet) -> bool:
    """Tell whether any row has a missing value in a covariate that the rule uses."""
    used = rule.covariates.reads(rule.spans())
    return any(sheet.column(name).is_missing.any() for name in used)


def validate_externally(
    record: Record,
    training: Training | None,
    sheet: Sheet,
    rows: Ints,
    heldout: Heldout,
    *,
    by: Any,
    groups: Any,
    weighted: bool,
    has_unseen: bool,
) -> Validation:
    """Validate a rule on some ``rows`` of a sheet, whose targets and scores are ``heldout``."""
    with Remarks() as remarks:
        arguments = Arguments(sheet.tables, remarks)
        clusters = arguments.groups(groups)
        subgroups = read_subgroups(by, arguments, rows)
    if clusters is not None:
        heldout = replace(heldout, groups=clusters[rows])

    notes = []
    if len(rows) < len(sheet):
        left_out = counted(len(sheet) - len(rows), "row")
        notes.append(f"Left out {left_out} with no target, no prediction or no weight.")
    if _lacks_a_covariate(record.rule, sheet.take(rows)):
        notes.append("Some patients lacked a covariate, which the rule handled as in training.")
    if has_unseen:
        notes.append(
            "Some patients had a level that training never saw, and were scored as if they had the "
            "commonest one."
        )
    notes += remarks.notes
    seen = seen_in_training(sheet, rows, heldout, record.rule, training)
    if seen != "none":
        notes.append(_FLATTERY[seen])
        warn(_FLATTERY[seen])
    if record.settings.get("weighted") and not weighted:
        notes.append("The fit had weights, and these rows were given none as weights=.")
    if record.settings.get("grouped") and groups is None:
        notes.append("The fit had groups, and these rows were given none as groups=.")

    description = f"applying the rule to {_WHOSE_PATIENTS[seen]}"
    scheme = Scheme(description, internal=False, notes=tuple(notes), seen=seen)
    repeats = [(np.arange(len(rows)), heldout)]
    return Validation(
        record.rule, record.method_name, scheme, JudgedPatients(sheet, rows, subgroups), repeats
    )
