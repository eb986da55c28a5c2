"""Which of a site's rows are one patient's: as ``id`` says, or as repeated rows suggest."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from ..arrays import Floats, Ints, Mask
from ..data import Remarks, Table, fold, label_of
from ..errors import DataError, OptionError, counted, suggestion
from ..rule import count_patients

_PATIENT_COLUMN = re.compile(
    r"(patient|pat|pt|u?subj(ect)?|participant|person|record|study|nhs)[\W_]*(id|no|nr|num(ber)?)"
    r"|id|pid|mrn|patient|subject|participant",
    re.IGNORECASE,
)
#: This many of the most varied columns are each left out in turn, to see how often chance repeats.
_COLUMNS_TRIED = 10
#: Repeats are noticed if they are this unlikely, even were chance this many times as fruitful.
_SURPRISING = 0.01
_CHANCE_MARGIN = 3
#: Fewer distinct rows or values than this are groups, and not patients.
_FEWEST_PATIENTS = 12


@dataclass(frozen=True)
class SitePatients:
    """Each row's patient, numbered from 0."""

    codes: Ints
    size: int

    @classmethod
    def of(cls, keys: Ints) -> SitePatients:
        """Give each distinct key a patient, in increasing order."""
        distinct, codes = np.unique(keys, return_inverse=True)
        return cls(codes, len(distinct))

    @property
    def repeat(self) -> bool:
        """Whether some patient has several rows."""
        return self.size < len(self.codes)

    @property
    def row_shares(self) -> Floats:
        """Give each row its share of its patient's rows."""
        return 1 / np.bincount(self.codes)[self.codes]

    def take(self, rows: Ints | Mask) -> SitePatients:
        """Keep some rows."""
        return SitePatients.of(self.codes[rows])

    def count(self, rows: Mask) -> int:
        """Count the patients who have any of these rows."""
        return count_patients(rows, self.codes if self.repeat else None)

    def totals(self, values: Floats) -> Floats:
        """Add up each patient's rows."""
        totals = np.zeros((self.size, *values.shape[1:]))
        if self.repeat:
            np.add.at(totals, self.codes, values)
        else:
            totals[self.codes] = values
        return totals


def _identifier_codes(values: pd.Series) -> Ints:
    """Give one code to each identifier however it is spelt, and -1 to a missing value."""
    labels = [label_of(value) for value in values]
    spellings = [None if label is None else fold(str(label)) for label in labels]
    codes, _ = pd.factorize(pd.Series(spellings, dtype=object))
    return codes


def _stated_patients(table: Table, name: object) -> SitePatients:
    if not isinstance(name, str):
        raise OptionError(f"id must be the name of the patients' column; got {name!r}.")
    if name not in table:
        hint = suggestion(name, table.names) or " Name the column that tells patients apart."
        raise DataError(f"{table.argument} has no column {name!r}, which was given as id.{hint}")
    codes = _identifier_codes(table.column(name))
    if (codes < 0).any():
        raise DataError(
            f"{name!r} is empty in {counted(int((codes < 0).sum()), 'row')}, so the patients "
            "cannot be counted. Fill those cells, or remove those rows."
        )
    return SitePatients.of(codes)


def _row_codes(columns: Sequence[Ints]) -> Ints:
    """Give the same code to rows that agree in all these columns."""
    return np.unique(np.transpose(columns), axis=0, return_inverse=True)[1].ravel()


def _equal_pairs(codes: Ints) -> float:
    """Count the pairs of rows that have the same code."""
    counts = np.bincount(codes)
    return float(counts @ (counts - 1) / 2)


def _pairs_by_chance(columns: Sequence[Ints], equal_pairs: float) -> float:
    """Estimate how many pairs of different patients would agree in every column.

    If m pairs agree in all but one column, in which two rows agree with chance c, about
    ``m c / (1 - c)`` agree in that one too. Dummies never differ in just one, so the estimate is at
    least what independent columns would give. ``equal_pairs`` is how many pairs do agree in all.
    """
    if len(columns) < 2:
        return np.inf
    all_pairs = len(columns[0]) ** 2 / 2
    agreement = np.array([_equal_pairs(codes) + 1 for codes in columns]) / (all_pairs + 2)
    estimates = [all_pairs * agreement.prod()]
    for k in np.argsort(agreement)[:_COLUMNS_TRIED]:
        others = [*columns[:k], *columns[k + 1 :]]
        nearly_equal = _equal_pairs(_row_codes(others)) - equal_pairs
        estimates.append(nearly_equal * agreement[k] / (1 - agreement[k]))
    return float(max(estimates) + agreement.min())


def _value_codes(table: Table, names: Sequence[str]) -> list[Ints]:
    """Give each column's values a code, or return nothing if one column tells all rows apart."""
    columns = []
    lacking = np.zeros(len(table))
    for name in names:
        cells = table.column(name)
        lacking += cells.isna().to_numpy()
        if cells.dtype == object:  # its cells may be lists, which have no hash
            cells = cells.map(str)
        codes, values = pd.factorize(cells, use_na_sentinel=False)
        if len(values) == len(table):
            return []
        columns.append(codes)
    # Rows that are mostly blank agree without being copies, so each gets codes of its own.
    is_blank = lacking > len(names) / 2
    return [np.where(is_blank, len(table) + np.arange(len(table)), codes) for codes in columns]


def _repeats_beyond_chance(table: Table, names: Sequence[str]) -> SitePatients | None:
    """Take rows that agree in these columns for one patient's, unless chance could explain them."""
    columns = _value_codes(table, names)
    if not columns:
        return None
    codes = _row_codes(columns)
    equal_pairs = _equal_pairs(codes)
    counts = np.bincount(codes)
    if not equal_pairs or len(counts) < _FEWEST_PATIENTS:
        return None
    is_multiplied = np.gcd.reduce(counts) > 1
    expected = _CHANCE_MARGIN * _pairs_by_chance(columns, equal_pairs)
    chance_of_as_many = pdtrc(equal_pairs - 1, expected)
    return SitePatients.of(codes) if is_multiplied or chance_of_as_many < _SURPRISING else None


def _noticed_patients(table: Table, covariates: Sequence[str]) -> tuple[SitePatients, str] | None:
    """Look for signs that patients have several rows, and say what they are."""
    single = [name for name, count in Counter(table.names).items() if count == 1]
    for name in filter(_PATIENT_COLUMN.fullmatch, single):
        codes = _identifier_codes(table.column(name))
        patients = SitePatients.of(np.where(codes < 0, -1 - np.arange(len(codes)), codes))
        if patients.repeat and patients.size >= _FEWEST_PATIENTS and name not in covariates:
            return patients, f"have the same {name!r}"
    for names, sign in ((covariates, "have the same covariates"), (single, "are the same")):
        if repeated := _repeats_beyond_chance(table, names):
            return repeated, sign
    return None


def find_patients(
    table: Table, name: object, covariates: Sequence[str], private: bool, remarks: Remarks
) -> SitePatients:
    """Tell each row's patient from the column with this ``name``, or else from the rows.

    A ``private`` reply may not depend on what is noticed in the rows, so it only gets the warning.
    """
    if name is not None:
        return _stated_patients(table, name)
    one_row_each = SitePatients.of(np.arange(len(table)))
    noticed = _noticed_patients(table, covariates)
    if noticed is None:
        return one_row_each
    patients, sign = noticed
    if private:
        consequence = "The guarantee is for one row, so it is weaker for a patient with several."
    else:
        consequence = "The limit counts such rows as one patient, but the sums hold them all."
    remarks.warn(
        f"Some rows {sign}, so the {len(table):,} rows may be of {patients.size:,} patients. "
        f"{consequence} Remove any rows that were copied by mistake, and name the column that "
        "tells patients apart with id= or --id."
    )
    return one_row_each if private else patients
