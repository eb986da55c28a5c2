"""Learning the regressions that fill missing values, from the training rows' covariates alone."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ..arrays import Floats, Ints, Mask, as_dense, to_digits
from ..data import Sheet, level_counts, merge_spellings, plausibility
from ..formula import Code, Computed, r_names
from .fill_regressions import FillColumn, FillRegression, Predictor
from .rounding import FEWEST_ROWS, round_quantiles, rounded_centre

#: A column is filled from at most this many predictors. More were no better in trials.
MOST_PREDICTORS = 8
#: Predictors are sought within runs of this many columns, so that work grows only with their count.
_RUN = 1000
#: A larger sample is thinned to this many rows, which settle a few correlations well enough.
_MOST_ROWS = 5000
#: A categorical's less common levels count as its commonest.
_MOST_LEVELS = 30
#: A predictor's correlation has a z statistic above this, or more if there are many candidates.
_LEAST_Z = 2.0
#: Correlations are shrunk as if by this many rows with none, and one more for each predictor.
_SHRINKAGE_ROWS = 5
#: They are shrunk at least this far, which keeps them positive definite once they are rounded.
_LEAST_SHRINKAGE = 0.05
_CORRELATION_DECIMALS = 2
#: A number with more decimals than this is taken to have been computed, and not recorded.
_MOST_DECIMALS = 4
#: A feature that runs from 0 to 1 is constant in some rows if its sum of squares is below this.
_CONSTANT = 1e-9


@dataclass(frozen=True)
class FillRules:
    """What a design asks of its fills."""

    fewest: int = FEWEST_ROWS  #: the rows behind every figure that is learned
    #: Every fill is a value that could have been recorded. In the sums that a site sends, a
    #: fraction among whole numbers would single its patient out.
    as_recorded: bool = False


def _is_categorical(computed: Computed, name: str) -> bool:
    """Tell whether an expression needs an input to be one of its known values."""
    is_number = computed.types[name].kind in ("number", "flag")
    makes_levels = computed.expression.r_calls.has(*r_names.FACTORS)
    return not is_number or (makes_levels and len(computed.types) == 1)


def _may_take_part(computed: Computed, name: str, sheet: Sheet) -> bool:
    """Tell whether an expression's input can be read as a number, or as one of a few levels."""
    known = computed.types[name]
    column = sheet.column(name)
    if known.kind == "number":
        # The expression may deal with a code such as 999, which a regression would believe.
        return plausibility.outlying_code(column.numbers()) is None
    is_free_text = known.kind == "text" and not known.levels
    return column.holds != "dates" and not is_free_text


def _columns_taking_part(
    columns: Iterable[str], numbers: Sequence[str], computed: Mapping[Code, Computed], sheet: Sheet
) -> dict[str, bool]:
    """List the columns that fill and are filled, each with whether it is categorical."""
    is_number = dict.fromkeys(numbers, True)
    left_out = set()
    for each in computed.values():
        for name in each.types:
            is_number[name] = is_number.get(name, True) and not _is_categorical(each, name)
            if not _may_take_part(each, name, sheet):
                left_out.add(name)
    return {name: not is_number.get(name, False) for name in columns if name not in left_out}


def _recorded_step(values: Floats) -> float:
    """Find the largest number that all of a column's values are whole multiples of, or else 0."""
    units = values[~np.isnan(values)] * 10**_MOST_DECIMALS
    whole = np.round(units)
    if np.abs(whole).max() > 2**53 or np.abs(units - whole).max() > 1e-3:
        return 0.0
    return int(np.gcd.reduce(whole.astype(np.int64))) / 10**_MOST_DECIMALS


def _moments(features: Floats) -> tuple[Floats, Floats, Mask]:
    """Give the means and standard deviations of features from 0 to 1; mark the indicators."""
    is_indicator = np.count_nonzero((features > 0) & (features < 1), axis=0) == 0
    return np.nanmean(features, axis=0), np.nanstd(features, axis=0), is_indicator


def _rounded_share(mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Round indicators' means. Their standard deviations follow, so that those add nothing."""
    share = rounded_centre(mean, sd)
    # A rare level's share may round to 0, which would leave nothing to standardise it by.
    for k in np.flatnonzero((share <= 0) | (share >= 1)):
        rarer = to_digits(min(mean[k], 1 - mean[k]), 1)
        share[k] = rarer if mean[k] < 0.5 else 1 - rarer
    return share, np.sqrt(share * (1 - share))


def _short(values: Iterable[float], digits: int) -> tuple[float, ...]:
    return tuple(to_digits(value, digits) for value in values)


def _numeric_columns(
    names: Sequence[str], sheet: Sheet, fewest: int
) -> dict[str, tuple[FillColumn, Floats]]:
    """Describe the numbers that enough rows vary in, each with its values put from 0 to 1."""
    block = as_dense(sheet.numbers(names))
    block[np.isinf(block)] = np.nan  # they are refused when the design is built
    quantiles = round_quantiles(block, 0, fewest)
    usable = np.flatnonzero(quantiles[0] < quantiles[-1])
    low = quantiles[0, usable]
    high = quantiles[-1, usable]
    span = high - low
    features = (block[:, usable].clip(low, high) - low) / span
    mean, sd, is_indicator = _moments(features)
    share, share_sd = _rounded_share(mean, sd)
    centres = np.where(
        is_indicator, low + span * share, rounded_centre(low + span * mean, span * sd)
    )
    sds = span * np.where(is_indicator, share_sd, sd)
    described = {}
    for j, k in enumerate(usable.tolist()):
        column = FillColumn(
            name=names[k],
            centres=_short([centres[j]], 14),
            sds=_short([sds[j]], 2),
            low=float(low[j]),
            high=float(high[j]),
            step=_recorded_step(block[:, k]),
        )
        described[names[k]] = (column, features[:, [j]])
    return described


def _categorical_column(name: str, sheet: Sheet, fewest: int) -> tuple[FillColumn, Floats] | None:
    """Describe a categorical by the levels that enough rows have, with their indicators."""
    column = sheet.column(name)
    labels = column.labels()
    if not column.declared:
        labels = merge_spellings(labels, words_only=True)
    counts = level_counts(labels)
    commonest_first = np.argsort(-counts, kind="stable")[:_MOST_LEVELS]
    levels = tuple(labels.categories[k] for k in commonest_first if counts[k] >= fewest)
    if not levels:
        return None
    indicators = FillColumn(name, (), (), levels=levels).indicators(labels)
    mean, sd, _ = _moments(indicators)
    share, share_sd = _rounded_share(mean, sd)
    return FillColumn(name, _short(share, 14), _short(share_sd, 2), levels=levels), indicators


def _without_small_cells(both: Floats, first: Floats, rows: Floats, fewest: int) -> Floats:
    """Count the rows in which two indicators are ``both`` 1, as if their table had no small cell.

    A correlation would give such a cell away, so it becomes 0 or ``fewest``, whichever is nearer.
    The margins stay: ``first`` counts the 1s of the first indicator, among the ``rows`` with both.
    """
    cells = np.array([both, rows - first - first.T + both, first - both, first.T - both])
    smallest = cells.min(axis=0)
    stand_in = np.where(smallest < fewest, fewest * (smallest > fewest / 2), smallest)
    direction = np.where(cells.argmin(axis=0) < 2, 1, -1)  # the last two fall as ``both`` rises
    return both + direction * (stand_in - smallest)


def _pairwise_correlations(features: Floats, fewest: int) -> tuple[Floats, Floats]:
    """Correlate each pair of features on the rows that have both, and count those rows.

    The features run from 0 to 1. A pair that too few rows inform gets 0.
    """
    _, _, is_indicator = _moments(features)
    observed = 1.0 * ~np.isnan(features)
    values = np.nan_to_num(features)
    rows = observed.T @ observed
    sums = values.T @ observed  # of the first of a pair
    products = values.T @ values
    pairs = np.ix_(is_indicator, is_indicator)
    products[pairs] = _without_small_cells(products[pairs], sums[pairs], rows[pairs], fewest)

    means = sums / np.maximum(rows, 1)
    sums_of_squares = (values**2).T @ observed - sums * means
    has_a_small_side = is_indicator[:, None] & (np.minimum(sums, rows - sums) < fewest)
    varies = (sums_of_squares > _CONSTANT) & ~has_a_small_side
    is_informed = varies & varies.T & (rows >= 2 * fewest)
    squared_norms = np.where(is_informed, sums_of_squares * sums_of_squares.T, np.inf)
    correlation = (products - sums * means.T) / np.sqrt(squared_norms)
    np.fill_diagonal(correlation, 1)
    return correlation, rows


def _shrunken(correlation: Floats, shrinkage: float) -> Floats:
    """Make correlations from different rows fit together, shrink them towards 0, and round them."""
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    consistent = (eigenvectors * eigenvalues.clip(min=0)) @ eigenvectors.T
    scale = np.sqrt(np.diag(consistent))
    shrunken = (1 - shrinkage) * consistent / np.outer(scale, scale)
    upper = np.triu(shrunken.round(_CORRELATION_DECIMALS), 1)
    return upper + upper.T + np.eye(len(upper))


def _strongest(z: Floats, own: Ints, least_z: float) -> Ints:
    """Choose the features of other columns that are most surely related to a column's ``own``."""
    strength = z[own].max(axis=0, initial=0)
    strength[own] = 0
    related = np.flatnonzero(strength > least_z)
    return related[np.argsort(-strength[related].round(9), kind="stable")[:MOST_PREDICTORS]]


def _regressions_among(
    described: Sequence[tuple[FillColumn, Floats]], fewest: int
) -> dict[str, FillRegression]:
    """Regress each of some columns on the others that are most correlated with it."""
    candidates = [Predictor(each, k) for each, _ in described for k in range(len(each.centres))]
    features = np.hstack([values for _, values in described])
    correlation, rows = _pairwise_correlations(features, fewest)
    z = np.abs(correlation) * np.sqrt(rows)
    # Among unrelated columns, this lets in about half a predictor for each.
    least_z = max(_LEAST_Z, scipy.special.ndtri(1 - 0.25 / max(len(candidates), 1)))
    regressions = {}
    start = 0
    for column, _ in described:
        own = np.arange(start, start + len(column.centres))
        start += len(own)
        chosen = _strongest(z, own, least_z)
        local: Floats = np.zeros((0, len(own)))
        if len(chosen):
            extra_rows = _SHRINKAGE_ROWS + len(chosen)
            shrinkage = extra_rows / (extra_rows + rows[own[0], chosen].mean())
            members = np.concatenate([own, chosen])
            local = _shrunken(correlation[members][:, members], max(shrinkage, _LEAST_SHRINKAGE))
            local = local[len(own) :]
        regressions[column.name] = FillRegression(
            column=column,
            predictors=tuple(candidates[k] for k in chosen),
            with_column=local[:, : len(own)],
            among_predictors=local[:, len(own) :],
        )
    return regressions


def learn_regressions(
    columns: Iterable[str],
    numbers: Sequence[str],
    computed: Mapping[Code, Computed],
    sheet: Sheet,
    fewest: int,
) -> dict[str, FillRegression]:
    """Learn a regression for each column that ``fewest`` rows vary in, complete or not.

    ``numbers`` are the columns that are used as they are, and ``computed`` the expressions.
    """
    is_categorical = _columns_taking_part(columns, numbers, computed, sheet)
    if len(sheet) > _MOST_ROWS:
        # Drawn, since rows at even steps could all be the same visit.
        drawn = np.random.default_rng(0).choice(len(sheet), _MOST_ROWS, replace=False)
        sheet = sheet.take(np.sort(drawn))
    names = np.array(list(is_categorical), object)
    regressions = {}
    for run in np.array_split(names, max(math.ceil(len(names) / _RUN), 1)):
        numeric = _numeric_columns(
            [each for each in run if not is_categorical[each]], sheet, fewest
        )
        described = [
            _categorical_column(name, sheet, fewest) if is_categorical[name] else numeric.get(name)
            for name in run
        ]
        if usable := [each for each in described if each is not None]:
            regressions.update(_regressions_among(usable, fewest))
    return regressions
