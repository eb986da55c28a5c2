"""Setting a rule beside another, or beside a score in use, on the same patients."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scipy

from ..arrays import Floats, Ints, Mask
from ..data import as_series, read_column, shape_of
from ..errors import DataError, OptionError, counted, listing, warn
from .binary_views import at_horizon
from .heldout import Estimated, Heldout
from .measures import MEASURES, combine
from .net_benefit import net_benefit
from .scheme import JudgedPatients

#: For each repeat, the positions of the patients whom it scored, and their scores.
Repeats: TypeAlias = Sequence[tuple[Ints, Heldout]]
#: A risk is kept this far from 0 and 1, so that its log odds are finite.
_LEAST_RISK = 1e-9


def positions_among(own: pd.Index, other: pd.Index) -> Ints:
    """Find each of another validation's patients among our own; -1 if it is not there."""
    if own.equals(other):
        return np.arange(len(own))
    if not own.is_unique or not other.is_unique:
        raise OptionError(
            "other has different patients, and the data's index has repeats, so they cannot be "
            "matched. Give each row a label of its own, as with reset_index()."
        )
    return own.get_indexer(other)


def _per_patient(given: Any, patients: JudgedPatients) -> Floats:
    """Read a column's name, a series, or a value for each patient or for each row of the data."""
    sheet = patients.sheet
    index = patients.index
    if isinstance(given, str):
        sheet.data.require([given])
        return sheet.take(patients.rows).column(given).numbers()
    if isinstance(given, pd.Series) and not given.index.equals(sheet.data.index):
        positions = positions_among(given.index, index)
        values = read_column("other", as_series(given)).numbers()
        return np.where(positions < 0, np.nan, values[positions])
    if shape_of(given) not in ((len(index),), (len(sheet.data),)):
        raise OptionError(
            f"other must be a validation, a column's name, or a prediction for each of the "
            f"{len(index):,} patients; got the shape {shape_of(given)}."
        )
    values = read_column("other", as_series(given)).numbers()
    return values if len(values) == len(index) else values[patients.rows]


def _require_within(values: Floats, least: float, most: float) -> None:
    outside = values[(values < least) | (values > most)]
    if len(outside):
        wanted = "risks from 0 to 1" if most == 1 else "expected counts, which are not negative"
        raise DataError(
            f"other holds {listing(outside.tolist(), 3)}, and must hold {wanted}. Divide "
            "percentages by 100, and turn points into predictions first."
        )


def _level_probabilities(given: Any, patients: JudgedPatients, levels: int) -> Floats:
    if shape_of(given)[1:] != (levels,):
        raise OptionError(
            f"For an ordered target, other must have a column of probabilities for each of its "
            f"{levels} levels, as predict() gives them."
        )
    is_frame = isinstance(given, pd.DataFrame)
    columns = [each for _, each in given.items()] if is_frame else np.asarray(given).T
    forecast = np.column_stack([_per_patient(each, patients) for each in columns])
    _require_within(forecast, 0, 1)
    if (np.abs(forecast.sum(axis=1) - 1) > 0.01).any():
        raise DataError("Each row of other must add up to 1. Give each level's own probability.")
    return forecast


def _score_and_forecast(
    given: Any, patients: JudgedPatients, rows: Heldout
) -> tuple[Floats, Floats | None]:
    """Turn predictions into the score that would give them."""
    family = rows.family
    if rows.forecast is not None and rows.forecast.ndim == 2:
        forecast = _level_probabilities(given, patients, rows.forecast.shape[1])
        reaching = 1 - forecast.cumsum(axis=1)[:, :-1]
        log_odds = scipy.special.logit(reaching.clip(_LEAST_RISK, 1 - _LEAST_RISK))
        return log_odds.mean(axis=1), forecast
    predicted = _per_patient(given, patients)
    if family.has_an_event:
        _require_within(predicted, 0, 1)
        predicted = predicted.clip(_LEAST_RISK, 1 - _LEAST_RISK)
    elif family.ratio:
        _require_within(predicted, 0, np.inf)
        predicted = predicted.clip(min=_LEAST_RISK)
    if rows.horizon is not None:
        return np.log(-np.log1p(-predicted)), predicted
    return family.likelihood_family.link(predicted), None


def from_predictions(given: Any, patients: JudgedPatients, own: Repeats) -> Repeats:
    """Judge some fixed predictions on the patients of each of our own repeats."""
    score, forecast = _score_and_forecast(given, patients, own[0][1])
    repeats = []
    for positions, rows in own:
        predicted = replace(
            rows,
            score=score[positions],
            forecast=None if forecast is None else forecast[positions],
            folds=None,
            instability=0.0,
        )
        repeats.append((positions, predicted))
    return repeats


def _is_predicted(positions: Ints, rows: Heldout) -> Mask:
    has_forecast = rows.forecast is None or ~np.isnan(rows.mean)
    return (positions >= 0) & ~np.isnan(rows.score) & has_forecast


def _paired(own: tuple[Ints, Heldout], other: tuple[Ints, Heldout]) -> tuple[Heldout, Heldout]:
    """Keep the patients whom both predicted, in one order, with our own weights and groups."""
    usable = [np.flatnonzero(_is_predicted(*each)) for each in (own, other)]
    _, in_own, in_other = np.intersect1d(
        own[0][usable[0]], other[0][usable[1]], return_indices=True
    )
    if not len(in_own):
        raise DataError("other predicts none of these patients. Check that the indexes agree.")
    first = own[1].take(usable[0][in_own])
    second = other[1].take(usable[1][in_other])
    family = first.family
    if not np.array_equal(family.distinguishing(first.y), family.distinguishing(second.y)):
        raise DataError(
            "other has other values of the target for the same rows. Validate both on the same "
            "patients, with the same target and the same positive class."
        )
    return first, replace(second, y=first.y, weights=first.weights, groups=first.groups)


def pair_repeats(own: Repeats, other: Repeats, patient_count: int) -> list[tuple[Heldout, Heldout]]:
    """Pair each repeat with one of the other's, and warn if any patient is lost."""
    count = np.lcm(len(own), len(other))  # so that each repeat counts as often as the others
    both = itertools.islice(zip(itertools.cycle(own), itertools.cycle(other)), count)
    pairs = [_paired(*each) for each in both]
    if lost := patient_count - max(len(first.y) for first, _ in pairs):
        warn(f"Left out {counted(lost, 'patient')} whom only one of the two predicts.")
    return pairs


def _difference(
    estimate: Callable[[Heldout], Estimated],
    pairs: Sequence[tuple[Heldout, Heldout]],
    inflation: Callable[[Heldout], float] = lambda _: 1.0,
) -> tuple[float, float]:
    """Return the mean difference in a measure, and its standard error from paired influences."""
    by_repeat = []
    for pair in pairs:
        first, second = map(estimate, pair)
        if first.rows is None or first.influence is None or second.influence is None:
            continue
        variance = first.rows.covariance(first.influence - second.influence).item()
        by_repeat.append((first.value - second.value, variance * max(map(inflation, pair))))
    return combine(by_repeat)


def difference_table(
    pairs: Sequence[tuple[Heldout, Heldout]], names: Sequence[str], thresholds: Floats, alpha: float
) -> pd.DataFrame:
    """Give the first's measures and net benefits less the second's, with their limits."""
    found = {
        name: _difference(MEASURES[name].estimate, pairs, MEASURES[name].inflation)
        for name in names
    }
    binary = [(at_horizon(first), at_horizon(second)) for first, second in pairs]
    for threshold in thresholds:
        found[f"net_benefit_{threshold:g}"] = _difference(
            partial(net_benefit, threshold=threshold), binary
        )
    estimate, se = np.transpose(list(found.values()))
    first, _ = pairs[0]
    margin = first.critical_value(alpha) * se
    columns = {"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin}
    return pd.DataFrame(columns, pd.Index(found, name="measure"))
