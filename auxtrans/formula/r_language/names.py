"""The names that R's functions and constants have in a formula."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import categoricals, splines, syntax, vectors

FACTORS = ("factor", "as.factor")
#: Splines that are straight lines beyond their outer knots.
SPLINES = ("ns", "rcs")
#: These take what they have learned as their first argument, and give a ``Transformed``.
LEARNERS: dict[str, Any] = {
    **dict.fromkeys(FACTORS, categoricals.factor),
    "relevel": categoricals.relevel,
    "cut": categoricals.cut,
    "ns": splines.ns,
    "rcs": splines.rcs,
}
FUNCTIONS: dict[str, Any] = {
    **LEARNERS,
    syntax.NOT: vectors.negate,
    syntax.IN: vectors.is_in,
    syntax.RANGE: vectors.span,
    "c": vectors.combine,
    "ifelse": vectors.ifelse,
    "is.na": vectors.is_na,
    "pmin": vectors.pmin,
    "pmax": vectors.pmax,
    "sqrt": np.sqrt,
    "log1p": np.log1p,
}
#: Elsewhere than in ``right=F``, these are more likely to be a column that the data lack.
ABBREVIATIONS = {"T": True, "F": False}
CONSTANTS: dict[str, Any] = {
    **ABBREVIATIONS,
    "TRUE": True,
    "FALSE": False,
    "Inf": np.inf,
    "NA": np.nan,
    "NaN": np.nan,
    "NULL": None,
}
