"""The options that say how to read the data."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace
from typing import Any

from ..data import Sheet
from ..errors import OptionError, check_choice, check_flag
from ..families import COX, FAMILIES
from .imputation import FILLING
from .size_limit import DEFAULT_MAX_GB, SizeLimit, size_limit


@dataclass(frozen=True)
class Reading:
    """The options that say how to read the data, each with its default and its check."""

    family: str = "binomial"
    offset: Any = None
    subset: Any = None
    weights: Any = None
    groups: Any = None
    missing: str = "drop"
    flag_missing: bool = False
    positive: Any = None
    max_design_gb: float = DEFAULT_MAX_GB
    labels: Any = None

    def __post_init__(self) -> None:
        check_choice("family", self.family, FAMILIES)
        check_choice("missing", self.missing, ("drop", "raise", *FILLING))
        check_flag("flag_missing", self.flag_missing)
        if not isinstance(self.max_design_gb, numbers.Real) or not self.max_design_gb > 0:
            raise OptionError(
                f"max_design_gb must be a positive number; got {self.max_design_gb!r}."
            )
        if self.flag_missing and self.missing == "raise":
            raise OptionError(
                "flag_missing=True imputes the missing values, so leave out missing='raise'."
            )
        FAMILIES[self.family].check_positive(self.positive)

    def for_event_times(self, target: str) -> Reading:
        """Select the Cox model, as ``Surv()`` does. The default family gives way to it."""
        if self.family not in (Reading.family, COX.name):
            raise OptionError(
                f"The target {target} is a time to an event, which family={self.family!r} does not "
                "fit. Leave family out."
            )
        return replace(self, family=COX.name)

    @property
    def on_missing(self) -> str:
        """Say what a missing covariate does. An indicator is of no use on a row that is dropped."""
        return "impute" if self.flag_missing and self.missing == "drop" else self.missing

    @property
    def fills(self) -> bool:
        """Tell whether missing covariates are filled."""
        return self.on_missing in FILLING

    def limit(self, sheet: Sheet) -> SizeLimit:
        """Say how large a design on these rows may be."""
        return size_limit(sheet, self.max_design_gb)
