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
from .shared_patients import includes_training_patients
from .subgroups import read_subgroups


def _are_training_rows(heldout: Heldout, rule: Rule, training: Training) -> bool:
    y = training.data.y[training.data.has_target]
    return bool(np.array_equal(y, heldout.y) and np.allclose(training.score(rule), heldout.score))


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
        notes.append(f"Left out {counted(len(sheet) - len(rows), 'row')}.")
    notes += remarks.notes
    flattered = training is not None and _are_training_rows(heldout, record.rule, training)
    if flattered:
        note = "These are the training rows, which flatter the rule. Call validate() with no data."
        notes.append(note)
        warn(note)
    includes_own = (
        training is not None and not flattered and includes_training_patients(sheet, rows, training)
    )
    if includes_own:
        note = "These rows include training patients, who flatter the rule. Leave those out."
        notes.append(note)
        warn(note)
    if record.settings.get("weighted") and not weighted:
        notes.append("The fit had weights, and these rows were given none.")
    if record.settings.get("grouped") and groups is None:
        notes.append("The fit had groups, and these rows were given none.")

    whose = "its own" if flattered else "other"
    description = f"applying the rule to {whose} patients"
    if includes_own:
        description = "applying the rule to patients who include its own"
    scheme = Scheme(
        description,
        internal=False,
        notes=tuple(notes),
        flattered=flattered,
        includes_own=includes_own,
    )
    repeats = [(np.arange(len(rows)), heldout)]
    return Validation(
        record.rule, record.method_name, scheme, JudgedPatients(sheet, rows, subgroups), repeats
    )
