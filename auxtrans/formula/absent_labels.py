"""Warning of a test, such as ``cut(x, breaks) == "(2, 50]"``, that no computed label passes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..data import Remarks, as_series
from ..errors import AuxTransError, collected_warnings, listing
from . import arithmetic
from .computed import Computed
from .nodes import Node
from .r_language.vectors import is_in, items_of


def _is_absent(label: str, values: Any, is_rs_in: bool) -> bool:
    found = is_in(values, label) if is_rs_in else arithmetic.apply("eq", values, label)
    return not (np.asarray(found) == 1).any()


def warn_of_absent_labels(
    computed: Computed, inputs: Mapping[str, pd.Series], rows: Ints, remarks: Remarks
) -> None:
    """Look at each test in an expression that has been learned."""
    expression = computed.expression
    if computed.constant or not expression.quoted:
        return
    for tested, sought, is_rs_in in expression.program.computed_tests:
        try:
            with collected_warnings():  # the whole expression gives them
                values = Node(expression, tested).evaluate(computed.operands(inputs, rows))
                constants = items_of(Node(expression, sought).evaluate({}))
        except AuxTransError:  # a part of a loop cannot run on its own
            continue
        if not arithmetic.is_column(values) or values.dtype.kind in "mM":
            continue
        labels = [each for each in constants if isinstance(each, str)]
        absent = [label for label in labels if _is_absent(label, values, is_rs_in)]
        if absent:
            held = list(as_series(values).dropna().unique())
            has_labels = values.dtype.kind in "OU"
            remarks.warn(
                f"{expression.text} looks for {listing(absent)}, which no row has. What it tests "
                f"holds {listing(held, 8) if has_labels else 'numbers'}. Check the spelling.",
                "absent level",
                expression.text,
            )
