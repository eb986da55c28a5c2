"""Telling the user where R would read an expression otherwise, or its reading may surprise."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...data import Remarks
from ...errors import AuxTransError, collected_warnings, listing, worded
from ..backend.transforms import Numeric
from ..computed import Computed, has_every_input


def _remark_on_carets(computed: Computed, remarks: Remarks) -> None:
    text = computed.expression.text
    carets = computed.expression.program.carets
    if 0 in carets:
        remarks.warn(
            f"In {text}, ^ between two numbers is Python's exclusive or, so that 10^2 is 8. R "
            "would read it as a power. For that, write **.",
            "caret between numbers",
            text,
        )
    elif carets:
        remarks.note(
            f"In {text}, ^ is an exclusive or. R would read it as a power, which here is **.",
            "caret",
            text,
        )


def _r_keeps_more_rows(computed: Computed, inputs: Mapping[str, pd.Series]) -> bool:
    """Tell whether one side of an ``&`` or a ``|`` settles a row that lacks the other."""
    expression = computed.expression
    has_logic = "&" in expression.text or "|" in expression.text
    if not has_logic or computed.handles_missing or not expression.is_plainly_rowwise:
        return False
    incomplete = np.flatnonzero(~has_every_input(inputs))
    if not len(incomplete):
        return False
    try:
        with collected_warnings():
            values = computed.values(inputs, incomplete)
    except AuxTransError:
        return False
    return isinstance(values, Numeric) and not np.isnan(values.values).all()


def remark_on_reading(
    computed: Computed, inputs: Mapping[str, pd.Series], remarks: Remarks
) -> None:
    """Say how R would read an expression that has been learned, if otherwise."""
    _remark_on_carets(computed, remarks)
    if _r_keeps_more_rows(computed, inputs):
        text = computed.expression.text
        remarks.note(
            f"{text} is missing wherever one of its columns is. R would keep the rows that one "
            "side of & or | settles, as ifelse(condition, 1, 0) does here.",
            "settled rows",
            text,
        )


def warn_of_unmatched(
    computed: Computed, inputs: Mapping[str, pd.Series], remarks: Remarks
) -> None:
    """Warn that ``%in%`` turns a missing value into FALSE, unless the expression tests for it."""
    expression = computed.expression
    unguarded = sorted(expression.r_calls.matched - expression.guarded)
    incomplete = [name for name in unguarded if inputs[name].isna().any()]
    if incomplete:
        remedy = worded(
            in_python="To keep them missing, write x.isin(c(...)); to confirm, write "
            "!is.na(x) & x %in% c(...).",
            at_site="Fill those cells if you can, and tell the lead.",
        )
        remarks.warn(
            f"In {expression.text}, %in% gives FALSE for the missing values of "
            f"{listing(incomplete)}, as in R. {remedy}",
            "missing in %in%",
            expression.text,
        )
