"""One variable's lines in Table 1, in one cohort, with small counts withheld."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..rule import (
    count_patients,
    distinct_counts,
    few_text,
    is_below_limit,
    is_dominated,
)
from .count_suppression import SUPPRESSED, are_below_limit, cell_text, cells_to_suppress


@dataclass(frozen=True)
class Grouping:
    """A cohort's rows, divided into groups. With no groups, it has only the column of all."""

    codes: Ints
    count: int
    patients: Ints | None  #: of each row, if some patients have several

    @property
    def members(self) -> list[Mask]:
        """Mark the rows of each column: all, and then each group."""
        return [np.ones(len(self.codes), bool), *(self.codes == k for k in range(self.count))]

    def sizes(self) -> list[str]:
        """Write the patients of each column."""
        distinct = distinct_counts(self.codes, self.count, self.patients)
        small = are_below_limit(distinct)
        hidden = cells_to_suppress(small, distinct[np.newaxis].astype(float))
        of_groups = [
            cell_text(int(rows.sum()), small[k], hidden[k])
            for k, rows in enumerate(self.members[1:])
        ]
        is_small = is_below_limit(count_patients(self.members[0], self.patients))
        return [cell_text(len(self.codes), is_small, False), *of_groups]


@dataclass(frozen=True)
class CountedCells:
    """The patients in each cell of a variable, such as its levels."""

    texts: list[list[str]]  #: by cell and by column
    are_few: Mask  #: few patients are in the cell, so it is not named
    shares: Floats | None  #: of all rows; None if any count among them is withheld


def _count_and_share(count: int, total: int) -> str:
    return f"{count:,} ({count / total:.1%})"


def count_cells(
    codes: Ints, cells: int, grouping: Grouping, shown_elsewhere: Mask | None = None
) -> CountedCells:
    """Count the cells that ``codes`` number. They are withheld as in the report's other tables."""
    patients = grouping.patients
    distinct = np.array(
        [distinct_counts(codes, cells, patients, rows) for rows in grouping.members], float
    )
    small = np.array([are_below_limit(each) for each in distinct])
    hide_all = cells_to_suppress(small[0], distinct[:1], shown_elsewhere)
    hide_groups = hide_all | cells_to_suppress(np.logical_or.reduce(small), distinct[1:])
    texts = []
    for cell in range(cells):
        line = []
        for column, rows in enumerate(grouping.members):
            if (hide_groups if column else hide_all)[cell]:
                # With both margins known, telling which cells are small would narrow them down.
                line.append(few_text() if column == 0 and small[0, cell] else SUPPRESSED)
            else:
                line.append(_count_and_share(int((codes[rows] == cell).sum()), int(rows.sum())))
        texts.append(line)
    shares = None if hide_all.any() else np.bincount(codes, minlength=cells) / len(codes)
    return CountedCells(texts, small[0], shares)


@dataclass(frozen=True)
class Summarised:
    """A number's mean and median in each column."""

    means: list[str]
    medians: list[str]
    moments: tuple[float, float] | None  #: the mean and variance of all; None if withheld


def _number_style(values: Floats, are_whole: bool = False) -> str:
    """Choose the decimals that show the standard deviation to two digits."""
    sd = values.std() or abs(values[0]) or 1.0
    if not 1e-4 < sd < 1e7:
        return ".3g"
    return f"z,.{0 if are_whole else max(1 - math.floor(math.log10(sd)), int(sd < 100))}f"


def _shown_columns(shareable: list[bool]) -> list[bool]:
    """Withhold every group if one is, since the others and the whole would give it away."""
    return [shareable[0], *[all(shareable)] * (len(shareable) - 1)]


def summarise(values: Floats, grouping: Grouping) -> Summarised:
    """Give the mean with its standard deviation, and the median with its quartiles."""
    observed = [rows & ~np.isnan(values) for rows in grouping.members]
    if not observed[0].any():
        return Summarised([""] * len(observed), [""] * len(observed), None)
    patients = grouping.patients
    sizes = [count_patients(rows, patients) for rows in observed]
    has_mean = _shown_columns(
        [
            not is_below_limit(size)
            and not (size and is_dominated(np.where(rows, values, np.nan), patients))
            for size, rows in zip(sizes, observed, strict=True)
        ]
    )
    # Each quarter must have enough patients in it.
    has_median = [not is_below_limit(size // 4) for size in sizes]
    known = values[observed[0]]
    style = _number_style(known if has_mean[0] else np.quantile(known, [0.25, 0.75]))
    median_style = _number_style(
        np.quantile(known, [0.25, 0.75]), bool((known == known.round()).all())
    )
    means = []
    medians = []
    for k, rows in enumerate(observed):
        if not rows.any():
            means.append("" if has_mean[k] else SUPPRESSED)
            medians.append("" if has_median[k] else SUPPRESSED)
            continue
        sd = f" ({values[rows].std(ddof=1):{style}})" if rows.sum() > 1 else ""
        means.append(f"{values[rows].mean():{style}}{sd}" if has_mean[k] else SUPPRESSED)
        lower, median, upper = (
            _quantile_text(each, median_style)
            for each in np.quantile(values[rows], [0.25, 0.5, 0.75])
        )
        medians.append(f"{median} ({lower} to {upper})" if has_median[k] else SUPPRESSED)
    moments = (known.mean(), known.var(ddof=1)) if has_mean[0] and len(known) > 1 else None
    return Summarised(means, medians, moments)


def _quantile_text(value: float, style: str) -> str:
    """Write a quantile. One of whole numbers may lie between two of them."""
    return (
        f"{value:z,.1f}"
        if style.endswith(".0f") and value % 1 and abs(value) < 100
        else format(value, style)
    )


def difference_of_means(
    first: tuple[float, float] | None, second: tuple[float, float] | None
) -> float:
    """Return the second mean less the first, over the root of their mean variance."""
    if first is None or second is None:
        return np.nan
    sd = np.sqrt((first[1] + second[1]) / 2)
    return (second[0] - first[0]) / sd if sd else 0.0 if first[0] == second[0] else np.nan


def difference_of_shares(first: Floats, second: Floats) -> float:
    """Return the standardised difference of two sets of shares (Yang and Dalton, 2012).

    It is a Mahalanobis distance. With two levels it has the sign of the change in the second.
    """
    if not first.sum() or not second.sum():
        return np.nan
    occurs = first + second > 0
    shares = [each[occurs] / each.sum() for each in (first, second)]
    change = shares[1] - shares[0]
    covariance = np.mean([np.diag(each) - np.outer(each, each) for each in shares], axis=0)
    if not (shares[0] * shares[1]).any():  # no level is in both, so nothing sets a scale
        return np.nan
    distance = float(np.sqrt(max(change @ np.linalg.pinv(covariance, 1e-10) @ change, 0)))
    return distance * np.sign(change[1]) if len(change) == 2 else distance
