"""Where a rule's inputs lay in training, so that an impossible value in new rows is noticed.

The design columns cannot show that: a spline, a logarithm or a cut-off hides how far out its input
is. All figures here are coarse, and come from means and standard deviations, so that a file may
hold them.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats, as_dense, column_ends
from ..data import Remarks, Sheet
from ..design import Covariates, Variable
from ..formula import Computed
from .small_counts import FEWEST_ROWS

#: Past a short tail, a value is impossible this many times as far out as normal data reach in all
#: the columns together. That is 10 standard deviations for 100 values, and 16 for 100,000.
_BEYOND_A_SHORT_TAIL = 3.3
#: A tail is short if the skewness towards it, and its last value's z, are below these.
_SKEWNESS = 1.0
_LAST_VALUE = 4.5
#: A long tail of positive values may reach this many standard deviations of their logarithm.
_BEYOND_A_LOG_NORMAL = 5
_FEWEST_VALUES = 20
_VALUES_AT_ONCE = 200_000


def beyond_any_tail(rows: int) -> float:
    """Give a distance, in standard deviations, that no training value comes halfway to."""
    return max(25, 2 * np.sqrt(rows))


def _limits(block: Floats, columns: int) -> Floats:
    """Stack each column's least plausible value over its greatest; NaN where few rows tell."""
    seen = ~np.isnan(block)
    rows = seen.sum(axis=0)

    def mean(values: Floats) -> Floats:
        return np.sum(values, axis=0, where=seen) / rows

    with np.errstate(all="ignore"):  # an empty or constant column gets NaN
        centre = mean(block)
        z = block - centre
        sd = np.sqrt(mean(z * z))
        z /= sd
        side = np.array([[-1], [1]])
        last = side * column_ends(z)
        short = (side * mean(z * z * z) < _SKEWNESS) & (last < _LAST_VALUE)
        normal_reach = np.sqrt(2 * np.log(rows * columns))
        distance = np.where(short, _BEYOND_A_SHORT_TAIL * normal_reach, beyond_any_tail(len(block)))
        limits = centre + side * distance * sd
        for k in np.flatnonzero(~short[1] & (column_ends(block)[0] > 0)):
            logs = np.log(block[seen[:, k], k])
            limits[1, k] = max(
                limits[1, k], np.exp(logs.mean() + _BEYOND_A_LOG_NORMAL * logs.std())
            )
        step = 10.0 ** np.floor(np.log10(np.abs(limits - centre) / 10))
        limits = side * np.ceil(side * limits / step) * step + 0.0
        # The standard deviation would give away a value that makes up most of it.
        shareable = (rows >= _FEWEST_VALUES) & (last.max(axis=0) ** 2 < rows / 2)
        # If few rows differ from the rest, one of them is at least this far out.
        for k in np.flatnonzero(shareable & (last.max(axis=0) ** 2 >= rows / FEWEST_ROWS)):
            values = block[seen[:, k], k]
            shareable[k] = np.count_nonzero(values != np.median(values)) >= FEWEST_ROWS
    return np.where(shareable & np.isfinite(limits).all(axis=0), limits, np.nan)


def _blocks(
    sheet: Sheet, names: Sequence[str], expressions: Sequence[Computed]
) -> Iterator[tuple[Sequence[str], Floats]]:
    """Read a few columns at a time, without any code that the expressions speak of, such as 999."""
    spoken = [
        -value if f"-{value}" in each.expression.text else value
        for each in expressions
        for value in each.expression.literals
        if type(value) in (int, float) and 9 <= value < 1e15
    ]
    width = max(_VALUES_AT_ONCE // max(len(sheet), 1), 1)
    for start in range(0, len(names), width):
        block = as_dense(sheet.numbers(names[start : start + width]))
        if spoken:
            block[np.isin(block, spoken)] = np.nan
        yield names[start : start + width], block


def _numeric_inputs(expressions: Sequence[Computed]) -> list[str]:
    types = (item for each in expressions for item in each.types.items())
    return [name for name, known in types if known.kind == "number"]


def _offset_inputs(offset: Variable | None) -> tuple[list[str], list[Computed]]:
    """List the numeric columns that an offset is replayed from, and its expression."""
    if offset is None or not offset.replayable:
        return [], []
    if offset.computed is None:
        return [offset.name], []
    return _numeric_inputs([offset.computed]), [offset.computed]


@dataclass(frozen=True)
class Ranges:
    """The plausible values of the columns that a rule reads. Older files hold none."""

    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    offset: tuple[float, float] | None = None  #: its mean and standard deviation, on a log scale

    @classmethod
    def learn(
        cls, used: Covariates, sheet: Sheet, offset: Variable | None, log_offset: Floats | None
    ) -> Ranges:
        """Learn from the training rows, for the terms that are ``used``."""
        names, expressions = _offset_inputs(offset)
        expressions += used.computed.values()
        # A sparse column has a long tail, which the check of the design columns covers.
        plain = () if sheet.data.is_sparse(used.numbers) else used.numbers
        inputs = dict.fromkeys([*names, *_numeric_inputs(expressions), *plain])
        names = [name for name in inputs if name not in used.binary]
        limits = {}
        for chosen, block in _blocks(sheet, names, expressions):
            pairs = zip(chosen, _limits(block, len(names)).T.tolist(), strict=True)
            limits.update({name: (low, high) for name, (low, high) in pairs if low < high})
        if log_offset is None or len(log_offset) < _FEWEST_VALUES:
            return cls(limits)
        # Exposures that hardly vary in training may still differ by a quarter in new rows.
        return cls(limits, (round(log_offset.mean(), 1), round(max(log_offset.std(), 0.25), 1)))

    def _check(
        self, names: Collection[str], expressions: list[Computed], sheet: Sheet, remarks: Remarks
    ) -> None:
        known = [name for name in names if name in self.limits]
        for chosen, block in _blocks(sheet, known, expressions) if len(sheet) else ():
            low, high = np.transpose([self.limits[name] for name in chosen])
            least, greatest = column_ends(block)
            for k in np.flatnonzero((least < low) | (greatest > high)).tolist():
                value = least[k] if least[k] < low[k] else greatest[k]
                row = sheet.describe_row(int(np.argmax(block[:, k] == value)))
                remarks.warn(
                    f"{chosen[k]!r} holds the value {value:g} in {row}, far outside its training "
                    "values, so the rule may not hold there. Check its units, and look for codes "
                    "such as 9999.",
                    "out of range",
                    chosen[k],
                )

    def check_covariates(
        self, used: Covariates, sheet: Sheet, remarks: Remarks, reported: Collection[str]
    ) -> None:
        """Warn of an impossible value in any column that has not been ``reported`` already."""
        expressions = list(used.computed.values())
        inputs = dict.fromkeys([*_numeric_inputs(expressions), *used.numbers])
        self._check([name for name in inputs if name not in reported], expressions, sheet, remarks)

    def check_offset_inputs(self, offset: Variable, sheet: Sheet, remarks: Remarks) -> None:
        """Warn of an impossible value in a column that the offset is computed from."""
        self._check(*_offset_inputs(offset), sheet, remarks)

    def check_offset(self, values: Floats, remarks: Remarks) -> None:
        """Warn of offsets that are unlike those of training until they are logged."""
        values = np.unique(values[values > 0]) if np.nanmin(values, initial=0) >= 0 else values[:0]
        if self.offset is None or not len(values):
            return
        centre, sd = self.offset
        given, logged = (np.mean((v - centre) ** 2) ** 0.5 / sd for v in (values, np.log(values)))
        # One value may well be chosen far out, as for a prediction over ten years.
        if given > 2 + 3 / np.sqrt(len(values)) and logged < min(given / 2, 2):
            remarks.warn(
                f"offset averages {values.mean():.3g} here but {centre:g} in training. It is added "
                "to the score on the log scale, so for an exposure, pass its logarithm, in the "
                "units of training.",
                "unlogged offset",
            )
