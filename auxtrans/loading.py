"""Opening a saved rule of either kind."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

from .errors import OptionError
from .results import AuxTransferResults
from .storage import LARGEST_FILE_MB, fit_schema


def load(
    path: Any, context: Mapping[str, Any] | None = None, *, max_mb: float = LARGEST_FILE_MB
) -> Any:
    """Read a rule written by :meth:`AuxTransferResults.save` or :meth:`TreatmentRule.save`.

    Parameters
    ----------
    path : str or Path
        The file.
    context : dict, optional
        The formula's own functions, by the names that it uses. Without them a file can run
        only arithmetic, formulaic's transforms and NumPy's elementwise functions.
    max_mb : float
        A larger file is refused before it is read.

    Returns
    -------
    AuxTransferResults or TreatmentRule
        It predicts and summarises as the original does, and has no training rows.
    """
    if not isinstance(context, Mapping | None):
        raise OptionError(f"context must be a dict of names; got {type(context).__name__}.")
    if not isinstance(max_mb, numbers.Real) or not max_mb > 0:
        raise OptionError(f"max_mb must be a positive number; got {max_mb!r}.")
    if not fit_schema.FILE.is_format_of(path):
        from .treatment import TreatmentRule, rule_file  # slow to import

        if rule_file.FILE.is_format_of(path):
            return TreatmentRule(rule_file.read(path, context or {}, max_mb))
    return AuxTransferResults(fit_schema.read(path, context or {}, max_mb))
