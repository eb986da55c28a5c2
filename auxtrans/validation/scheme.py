"""Who was predicted in a validation, and how they were held out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

import pandas as pd

from ..arrays import Ints
from ..data import Sheet

Seen: TypeAlias = Literal["none", "some", "all"]


@dataclass(frozen=True)
class Scheme:
    """How patients were held out."""

    description: str  #: such as "10-fold cross-validation, repeated 5 times"
    internal: bool  #: they are the training patients, and the procedure was refitted without them
    random_state: int | None = None
    notes: tuple[str, ...] = ()
    #: How many of the patients the rule that predicts them was fitted on. Any flatter it.
    seen: Seen = "none"


@dataclass(frozen=True)
class JudgedPatients:
    """The patients of a validation. Each series has a label for each of them."""

    sheet: Sheet
    rows: Ints  #: where they are in the sheet
    subgroups: pd.Series | None = None
    clusters: pd.Series | None = None  #: those that were held out in turn

    @property
    def index(self) -> pd.Index:
        """Their labels in the data's index."""
        return self.sheet.data.index[self.rows]
