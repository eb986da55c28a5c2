"""Letting Yes and No serve for 1 and 0, and the other way round."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data import Remarks, column_types, event_wording, match_levels, parse_number, read_column
from ..design import MISSING_LEVEL
from ..errors import listing


def _meaning(label: Any) -> int | None:
    """Read a label as 0 or 1, if it says no or yes."""
    number = parse_number(label)
    if number is not None:
        return int(number) if number in (0, 1) else None
    answer = event_wording.yes_or_no(label)
    return None if answer is None else int(answer)


def denial_first(levels: tuple[Any, ...]) -> tuple[Any, ...]:
    """Swap two labels if the second denies the first, as Unchecked does Checked."""
    is_backwards = len(levels) == 2 and event_wording.denies_the_event(levels[1], levels[0])
    return levels[::-1] if is_backwards else levels


def _translation(found: Sequence[Any], known: Sequence[Any]) -> dict[Any, Any]:
    """Map those of a site's labels that say no or yes to the plan's two, if those say so too."""
    by_meaning = {_meaning(level): level for level in known if level != MISSING_LEVEL}
    if set(by_meaning) != {0, 1} or len(set(known) - {MISSING_LEVEL}) != 2:
        return {}
    # Beside a 2, a 1 need not mean yes.
    has_other_codes = any(parse_number(label) not in (None, 0, 1) for label in found)
    return {
        label: by_meaning[meaning]
        for label in found
        if (meaning := _meaning(label)) is not None
        and not (has_other_codes and parse_number(label) is not None)
    }


def translate(
    frame: pd.DataFrame, expected: Mapping[str, Sequence[Any]], remarks: Remarks
) -> pd.DataFrame:
    """Respell the columns that say yes and no otherwise than the ``expected`` labels do."""
    translated = frame.copy(deep=False)
    for position, (name, values) in enumerate(frame.items()):
        known = expected.get(str(name), ())
        wants_numbers = not any(isinstance(level, str) for level in known)
        if not known or (wants_numbers and pd.api.types.is_numeric_dtype(values)):
            continue
        labels = read_column(str(name), values).labels()
        _, unknown = match_levels(labels, known)
        translation = _translation(labels.categories, known)
        if set(translation) & set(unknown):
            if wants_numbers:
                translation |= dict.fromkeys(column_types.no_answers(unknown), np.nan)
            respelt = [translation.get(label, label) for label in labels.categories]
            cells = np.array([*respelt, np.nan], object)[labels.codes]
            translated.isetitem(position, pd.Series(cells, frame.index).infer_objects().array)
            meanings = ["a missing value" if pd.isna(to) else to for to in translation.values()]
            remarks.note(
                f"In {name!r}, {listing(translation)} was read as {listing(meanings)}.",
                f"translated {translation}",
                str(name),
            )
    return translated
