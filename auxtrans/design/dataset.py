"""A dataset: the arrays that a fit works on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask, Matrix, is_present, take_rows
from ..data import ReaderLabel
from .covariates import Covariates
from .outcomes import Auxiliary, Target, Variable
from .strata import Strata


@dataclass(frozen=True)
class Dataset:
    """The usable rows as arrays, with the names that go with them."""

    covariates: Covariates
    target: Target
    auxiliaries: tuple[Auxiliary, ...]
    #: How new rows get their offset; it is not replayable if it was given as numbers.
    offset_variable: Variable | None
    x: Matrix
    y: Floats  #: rows, or rows by the columns of the target; NaN on a source-only row
    aux: Floats  #: auxiliaries by rows, uncut; NaN is a missing value
    offset: Floats | None
    weights: Floats | None
    groups: Ints | None
    rows: Ints  #: positions in the data; those past its end are in the source
    index: pd.Index  #: of all the data's rows
    missing_counts: dict[str, int]
    dropped: int  #: how many of the chosen rows could not be used
    notes: tuple[str, ...]
    strata: Strata | None = None
    #: By their positions, the auxiliaries that are times to an event, as the Cox family's ``y``.
    #: ``aux`` has their normal scores.
    aux_times: dict[int, Floats] = field(default_factory=dict)
    labels: Mapping[str, ReaderLabel] = field(default_factory=dict)  #: the user's words

    @property
    def has_target(self) -> Mask:
        """Mark the rows that have a target."""
        return is_present(self.y)

    def take(self, rows: Ints) -> Dataset:
        """Keep some rows, with the design that was learned from all."""
        return replace(
            self,
            x=take_rows(self.x, rows),
            y=self.y[rows],
            aux=self.aux[:, rows],
            aux_times={k: y[rows] for k, y in self.aux_times.items()},
            offset=None if self.offset is None else self.offset[rows],
            weights=None if self.weights is None else self.weights[rows],
            groups=None if self.groups is None else self.groups[rows],
            rows=self.rows[rows],
        )

    def without_auxiliaries(self) -> Dataset:
        """Keep the target alone, and the rows that have it."""
        target_alone = replace(self, auxiliaries=(), aux=self.aux[:0], aux_times={})
        return target_alone.take(np.flatnonzero(self.has_target))
