"""Where a rule's inputs lay in training, so that an impossible value in new rows is noticed.

The design columns cannot show that: a spline, a logarithm or a cut-off hides how far out its input
is. All figures here are coarse, and come from means and standard deviations, so that a file may
hold them.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats, Ints, Mask, as_dense, column_ends
from ..data import Remarks, Sheet
from ..design import Covariates, Variable
from ..formula import Computed
from .patient_counts import is_dominated, may_be_dominated

#: Past a short tail, a value is impossible this many times as far out as normal data reach in all
#: the columns together. That is 10 standard deviations for 100 values, and 16 for 100,000.
_BEYOND_A_SHORT_TAIL = 3.3
#: A tail is short if the skewness towards it, and its last value's z, are below these.
_SHORT_TAIL_SKEWNESS = 1.0
_SHORT_TAIL_Z = 4.5
#: A long tail of positive values may reach this many standard deviations of their logarithm.
_BEYOND_A_LOG_NORMAL = 5
#: Nothing is learned from fewer values than this.
_FEWEST_VALUES = 20
#: Columns are read in dense blocks of about this many values, which bounds the memory.
_VALUES_AT_ONCE = 200_000
#: A number in an expression may be a code for a missing value if it lies between these.
_SMALLEST_CODE = 9
_LARGEST_CODE = 1e15
#: Exposures that hardly vary in training may still differ by a quarter in new rows.
_LEAST_OFFSET_SD = 0.25
#: Offsets are like those of training within this many standard deviations, in root mean square.
_USUAL_OFFSET_SDS = 2
#: A lone offset may lie this many further out. For n distinct values it is divided by sqrt(n).
_LONE_OFFSET_SDS = 3
#: The direction of each tail. An array with two rows has the lower tail over the upper.
_SIDES = np.array([[-1], [1]])


def beyond_any_tail(rows: int) -> float:
    """Give a distance, in standard deviations, that no training value comes halfway to."""
    return max(25, 2 * np.sqrt(rows))


@dataclass(frozen=True)
class _Moments:
    """The distribution of each column's observed values."""

    count: Ints
    mean: Floats
    sd: Floats
    skewness: Floats
    tail_z: Floats  #: how many standard deviations each tail's last value is from the mean

    @classmethod
    def of(cls, block: Floats) -> _Moments:
        """Summarise a block, leaving out its missing values."""
        observed = ~np.isnan(block)
        count = observed.sum(axis=0)

        def average(values: Floats) -> Floats:
            return np.sum(values, axis=0, where=observed) / count

        mean = average(block)
        z = block - mean
        sd = np.sqrt(average(z * z))
        z /= sd
        return cls(count, mean, sd, skewness=average(z * z * z), tail_z=_SIDES * column_ends(z))


def _limits(block: Floats, column_count: int, patients: Ints | None) -> Floats:
    """Stack each column's least plausible value over its greatest; NaN if too few rows inform it.

    ``column_count`` counts all the columns that are checked, in this block or another.
    """
    with np.errstate(all="ignore"):  # an empty or constant column gets NaN
        moments = _Moments.of(block)
        exact = _exact_limits(block, moments, column_count)
        limits = _round_outwards(exact, moments.mean)
        shareable = _is_shareable(block, moments, patients)
    return np.where(shareable & np.isfinite(limits).all(axis=0), limits, np.nan)


def _exact_limits(block: Floats, moments: _Moments, column_count: int) -> Floats:
    """Return ``mean ± distance * sd``, with a greater distance for a long tail than a short one.

    The largest of n normal values is about ``sqrt(2 log n)`` standard deviations from the mean.
    """
    hardly_skewed = _SIDES * moments.skewness < _SHORT_TAIL_SKEWNESS
    is_short = hardly_skewed & (moments.tail_z < _SHORT_TAIL_Z)
    normal_reach = np.sqrt(2 * np.log(moments.count * column_count))
    distance = np.where(is_short, _BEYOND_A_SHORT_TAIL * normal_reach, beyond_any_tail(len(block)))
    limits = moments.mean + _SIDES * distance * moments.sd

    has_long_upper_tail = ~is_short[1]
    is_positive = column_ends(block)[0] > 0
    for k in np.flatnonzero(has_long_upper_tail & is_positive):
        logs = np.log(_observed(block[:, k]))
        log_normal_limit = np.exp(logs.mean() + _BEYOND_A_LOG_NORMAL * logs.std())
        limits[1, k] = max(limits[1, k], log_normal_limit)
    return limits


def _round_outwards(limits: Floats, mean: Floats) -> Floats:
    """Round each limit away from the mean, at the second digit of its distance from the mean."""
    step = 10.0 ** np.floor(np.log10(np.abs(limits - mean) / 10))
    return _SIDES * np.ceil(_SIDES * limits / step) * step + 0.0  # adding 0 turns -0 into 0


def _is_shareable(block: Floats, moments: _Moments, patients: Ints | None) -> Mask:
    """Mark the columns whose limits give no patient's value away."""
    largest_square = moments.tail_z.max(axis=0) ** 2
    # The standard deviation would give away a value that makes up most of it.
    shareable = (moments.count >= _FEWEST_VALUES) & (largest_square < moments.count / 2)
    doubtful = may_be_dominated(largest_square / moments.count, patients)
    for k in np.flatnonzero(shareable & doubtful):
        shareable[k] = not is_dominated(block[:, k], patients)
    return shareable


def _observed(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def _root_mean_square(values: Floats) -> float:
    return np.mean(values**2) ** 0.5


def _stated_codes(expressions: Sequence[Computed]) -> list[float]:
    """List the numbers in some expressions that may be codes, such as 999 or -99."""
    codes = []
    for computed in expressions:
        expression = computed.expression
        for value in expression.literals:
            if type(value) in (int, float) and _SMALLEST_CODE <= value < _LARGEST_CODE:
                codes.append(-value if f"-{value}" in expression.text else value)
    return codes


def _blocks(
    sheet: Sheet, names: Sequence[str], expressions: Sequence[Computed]
) -> Iterator[tuple[Sequence[str], Floats]]:
    """Read a few columns at a time, with NaN for any code that the expressions state."""
    codes = _stated_codes(expressions)
    width = max(_VALUES_AT_ONCE // max(len(sheet), 1), 1)
    for start in range(0, len(names), width):
        chosen = names[start : start + width]
        block = as_dense(sheet.numbers(chosen))
        if codes:
            block[np.isin(block, codes)] = np.nan
        yield chosen, block


def _numeric_inputs(expressions: Sequence[Computed]) -> list[str]:
    """List the numeric columns that some expressions read."""
    names = []
    for computed in expressions:
        names += [name for name, known in computed.types.items() if known.kind == "number"]
    return names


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
        cls,
        used: Covariates,
        sheet: Sheet,
        offset: Variable | None,
        log_offset: Floats | None,
        patients: Ints | None,
    ) -> Ranges:
        """Learn from the training rows, for the terms that are ``used``."""
        offset_columns, offset_expressions = _offset_inputs(offset)
        expressions = [*offset_expressions, *used.computed.values()]
        # A sparse column has a long tail, which the check of the design columns covers.
        plain = () if sheet.data.is_sparse(used.numbers) else used.numbers
        inputs = dict.fromkeys([*offset_columns, *_numeric_inputs(expressions), *plain])
        names = [name for name in inputs if name not in used.binary]
        limits = {}
        for chosen, block in _blocks(sheet, names, expressions):
            lows, highs = _limits(block, len(names), patients).tolist()
            for name, low, high in zip(chosen, lows, highs, strict=True):
                if low < high:  # so neither is NaN
                    limits[name] = (low, high)
        if log_offset is None or len(log_offset) < _FEWEST_VALUES:
            return cls(limits)
        if log_offset.std() > _LEAST_OFFSET_SD and is_dominated(log_offset):
            return cls(limits)  # the standard deviation would give an extreme exposure away
        mean = round(log_offset.mean(), 1)
        sd = round(max(log_offset.std(), _LEAST_OFFSET_SD), 1)
        return cls(limits, (mean, sd))

    def _check(
        self, names: Collection[str], expressions: list[Computed], sheet: Sheet, remarks: Remarks
    ) -> None:
        """Warn of each of these columns that has a value outside its limits."""
        if not len(sheet):
            return
        known = [name for name in names if name in self.limits]
        for chosen, block in _blocks(sheet, known, expressions):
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
        names, expressions = _offset_inputs(offset)
        self._check(names, expressions, sheet, remarks)

    def check_offset(self, values: Floats, remarks: Remarks) -> None:
        """Warn of offsets that are unlike those of training until they are logged."""
        if self.offset is None or np.nanmin(values, initial=0) < 0:  # no exposure is negative
            return
        values = np.unique(values[values > 0])
        if not len(values):
            return
        centre, sd = self.offset
        distance_as_given = _root_mean_square(values - centre) / sd
        distance_if_logged = _root_mean_square(np.log(values) - centre) / sd
        # One value may well be chosen far out, as for a prediction over ten years.
        is_far = distance_as_given > _USUAL_OFFSET_SDS + _LONE_OFFSET_SDS / np.sqrt(len(values))
        logging_helps = distance_if_logged < min(distance_as_given / 2, _USUAL_OFFSET_SDS)
        if is_far and logging_helps:
            remarks.warn(
                f"offset averages {values.mean():.3g} here but {centre:g} in training. It is added "
                "to the score on the log scale, so for an exposure, pass its logarithm, in the "
                "units of training.",
                "unlogged offset",
            )
