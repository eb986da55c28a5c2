"""Numbers and dates that arrived as text: recognising them, and reading the numbers."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import DataError, listing, worded
from .level_matching import fold, parse_number

#: A column with more distinct numbers than this is more likely a measurement than a set of codes.
FEW_LEVELS = 10
#: Labels look numeric if numbers make up more than either share: of the levels, or of the rows.
_NUMERIC_SHARE_OF_LEVELS = 0.5
_NUMERIC_SHARE_OF_ROWS = 0.8

_DATE_FORMATS = (
    r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}",  # 2020-01-31
    r"\d{1,2}[-/.]\d{1,2}[-/.](\d{4}|\d{2})",  # 31/01/2020
    r"\d{1,2}[- ]?[a-z]{3,9}[- ]?\d{4}",  # 31 january 2020
    r"\d{1,2}-[a-z]{3}-\d{2}",  # 31-jan-20
    r"[a-z]{3,9} \d{1,2}, \d{4}",  # january 31, 2020
    r"(19|20)\d\d[-/](0[1-9]|1[0-2])",  # 2020-01
)
_TIME_OF_DAY = r"[ t]\d.*"
_DATE = re.compile(f"({'|'.join(_DATE_FORMATS)})({_TIME_OF_DAY})?")
#: A number with a decimal comma or thousands separators: "1,5", "12 000".
_GROUPED_DIGITS = re.compile(r"[-+]?\d+([,.' ]\d+)+")
#: A number with a bound, a currency or a unit: "<5", "$20", "70 kg".
_NUMBER_WITH_UNIT = re.compile(r"[<>≤≥~$€£]? ?[-+−]?\d+([.,]\d+)? ?(%|[a-zµ/]{1,6})?")


def spells_date(text: str) -> bool:
    """Tell whether text is a date, with or without a time of day."""
    return bool(_DATE.fullmatch(fold(text)))


def _looks_like_number(level: Any, allow_units: bool) -> bool:
    if parse_number(level) is not None or _GROUPED_DIGITS.fullmatch(level):
        return True
    return allow_units and bool(_NUMBER_WITH_UNIT.fullmatch(fold(level)))


def looks_numeric(labels: pd.Categorical) -> bool:
    """Tell whether labels are mostly numbers, by their distinct values or by their rows."""
    observed_codes = labels.codes[labels.codes >= 0]
    if not len(observed_codes):
        return True
    allow_units = len(labels.categories) > FEW_LEVELS
    is_number = np.array([_looks_like_number(level, allow_units) for level in labels.categories])
    if is_number.mean() > _NUMERIC_SHARE_OF_LEVELS:
        return True
    return is_number[observed_codes].mean() > _NUMERIC_SHARE_OF_ROWS


def parse_numbers(name: str, labels: pd.Categorical) -> Floats:
    """Read labels that must all be numbers."""
    levels = labels.categories
    numbers = [parse_number(level) for level in levels]
    unreadable = [level for level, number in zip(levels, numbers, strict=True) if number is None]
    if unreadable:
        raise _not_numbers_error(name, unreadable, has_numbers=len(unreadable) < len(levels))
    return np.array([*numbers, np.nan], float)[labels.codes]  # a missing value's code is -1


def _not_numbers_error(name: str, unreadable: list[str], has_numbers: bool) -> DataError:
    """Refuse text in a numeric column, with the remedy for its likeliest cause."""
    # Words come first, since one of them is enough to keep a file's decimal commas as text.
    unreadable = sorted(unreadable, key=lambda text: bool(_GROUPED_DIGITS.fullmatch(text)))
    examples = listing(unreadable, 3)
    if any(_GROUPED_DIGITS.fullmatch(text) for text in unreadable):
        remedy = worded(
            in_python="Read the file with decimal=',' or thousands=','.",
            at_site="Write them as in 1234.5, and correct or empty any cell that is not a number.",
        )
        return DataError(
            f"{name!r} holds numbers as text, with decimal commas or thousands separators: "
            f"{examples}. {remedy}"
        )
    has_digits = any(character.isdigit() for character in "".join(unreadable))
    if not has_numbers and not has_digits:
        remedy = worded(
            in_python="Use the codes that they stand for; Stata and SPSS files give those with "
            "convert_categoricals=False.",
            at_site="Replace them with the numbers that the lead uses for them.",
        )
        return DataError(
            f"{name!r} should be numeric but holds only labels, such as {examples}. {remedy}"
        )
    if all(map(spells_date, unreadable)):
        problem = f"the date {examples}. A spreadsheet may have turned a number into a date."
    else:
        problem = f"the text {examples}."
    remedy = worded(
        in_python="Correct those cells or make them missing values, for example with "
        f"pd.to_numeric(column, errors='coerce'). To fit it as a categorical, write C({name}).",
        at_site="Put a number in those cells, or empty them if the value is missing.",
    )
    return DataError(f"{name!r} should be numeric but holds {problem} {remedy}")
