"""Comparing a factor's levels with a common one, when its own reference cannot be estimated.

Every coefficient of a factor is a difference from its reference level. If that level is rare, or
separates the outcomes, none has an estimate, although the other levels can still be compared.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Matrix, dense_columns, with_columns
from ..design import Covariates
from ..errors import counted
from ..estimators import Sample
from ..formula import Factor, label
from .estimability import FEWEST_UNUSUAL_ROWS


@dataclass(frozen=True)
class MovedReference:
    """A factor whose commonest level is the reference, and gives its column to the old one.

    The model is the same, so the other covariates' coefficients are too.
    """

    factor: Factor
    columns: range  #: its design columns
    commonest: int  #: the one of them that changes hands
    trouble: str  #: what is wrong with the old reference

    @property
    def reference_name(self) -> str:
        """What that column then stands for."""
        return f"the reference level of {label(self.factor)}"

    @property
    def reason(self) -> str:
        """Why the factor's own coefficients have no estimate."""
        return f"{self.reference_name} {self.trouble}; contrast() can compare the other levels"

    def recode(self, x: Matrix) -> Matrix:
        """Copy a design, with the old reference's indicator in place of the commonest level's."""
        is_reference = 1 - dense_columns(x, self.columns).sum(axis=0)
        return with_columns(x, [self.commonest], is_reference[:, None])

    def recode_coefficients(self, coefficients: Floats) -> Floats:
        """Give the coefficients that make the same score, but for a constant, in that design."""
        of_commonest = coefficients[self.commonest]
        recoded = coefficients.copy()
        recoded[self.columns] -= of_commonest
        recoded[self.commonest] = -of_commonest
        return recoded

    def recode_change(self, change: Floats, columns: Sequence[int]) -> Floats:
        """Recode the differences between some rows, which are given in some design ``columns``."""
        if self.commonest not in columns:
            return change
        recoded = change.copy()
        own = np.isin(columns, self.columns)
        recoded[:, columns.index(self.commonest)] = -change[:, own].sum(axis=1)
        return recoded


def _compared_factors(covariates: Covariates) -> Iterator[tuple[Factor, range]]:
    """Find the main effects that compare several levels with a reference."""
    for term, span in covariates.spans().items():
        match covariates.blocks.get(term):
            case [[(factor, coding)]] if coding and coding.reference is not None and len(span) > 1:
                if covariates.is_dummy_coded(factor):
                    yield factor, span


def moved_references(covariates: Covariates, sample: Sample) -> list[MovedReference]:
    """Find the factors whose reference level cannot be estimated on the rows with a target."""
    family = sample.family
    moved = []
    for factor, span in _compared_factors(covariates):
        indicators = dense_columns(sample.x, span)[:, sample.has_target]
        is_reference = 1 - indicators.sum(axis=0)
        # A missing level may have been filled with a chance of each.
        rows = int((is_reference > 0.5).sum())
        if rows < FEWEST_UNUSUAL_ROWS:
            trouble = f"has only {counted(rows, 'row')}" if rows else "has no row with a target"
        elif family.separates(is_reference[None], sample.target.seen())[0]:
            trouble = f"separates {family.separated}"
        else:
            continue
        # Multiple imputation empties the level of missing values, so that cannot serve.
        is_a_level = ~np.isin(span, list(covariates.columns_of_missingness()))
        commonest = span[(is_a_level * indicators.sum(axis=1)).argmax()]
        moved.append(MovedReference(factor, span, commonest, trouble))
    return moved
