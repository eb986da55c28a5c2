"""Which rows are held out: in folds, by label, as a random share, or by a bootstrap."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Ints, Mask
from ..design import Dataset
from ..errors import DataError, counted
from ..estimators import cutting, deal
from ..families import Outcomes

#: Groups are dealt into this many parts, so a share of them comes in steps of a twentieth.
_GROUPED_PARTS = 20


@dataclass(frozen=True)
class Split:
    """One refit, with masks over the rows of the data set."""

    repeat: int
    fold: int
    test: Mask  #: the rows that it is tested on
    barred: Mask  #: those that it may not see: the held-out rows, and the rest of their groups
    seed: int
    drawn: Ints | None = None  #: of a bootstrap, the rows to fit, with their copies

    @property
    def training(self) -> Ints:
        """The rows to fit."""
        return np.flatnonzero(~self.barred) if self.drawn is None else self.drawn

    @classmethod
    def holding_out(
        cls, data: Dataset, held: Mask, repeat: int, fold: int, rng: np.random.Generator
    ) -> Split:
        """Hold out some rows, and draw the refit's seed."""
        barred = held if data.groups is None else np.isin(data.groups, data.groups[held])
        return cls(repeat, fold, held & data.has_target, barred, int(rng.integers(2**31)))


def _deal_targets(data: Dataset, strata: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Deal the rows with a target into parts, whole within groups; the other rows get -1."""
    has_target = data.has_target
    groups = None if data.groups is None else data.groups[has_target]
    parts = np.full(len(data.y), -1)
    parts[has_target] = deal(strata[has_target], groups, count, rng)
    return parts


def _most_parts(data: Dataset) -> int:
    return Outcomes.of(data.y, data.target.family).information(data.groups)


def fold_splits(data: Dataset, strata: Ints, folds: int, repeats: int, seed: int) -> list[Split]:
    """Hold out each fold in turn. Folds are balanced on the ``strata``."""
    count = min(folds, _most_parts(data))
    if count < 2:
        raise DataError("The target has too few events to hold any out. Find more events.")
    splits = []
    for repeat in range(repeats):
        rng = np.random.default_rng([seed, repeat])
        parts = _deal_targets(data, strata, count, rng)
        for fold in range(parts.max() + 1):
            splits.append(Split.holding_out(data, parts == fold, repeat, fold, rng))
    return splits


def label_splits(data: Dataset, labels: pd.Categorical, seed: int) -> list[Split]:
    """Hold out one label at a time, with its source-only rows."""
    codes = labels.codes[data.rows]
    has_target = data.has_target
    present = np.unique(codes[has_target])
    if present[0] < 0:
        unlabelled = counted(int((codes[has_target] < 0).sum()), "row")
        raise DataError(
            f"leave_out has a missing value in {unlabelled} with a target. Fill them, or drop "
            "those rows."
        )
    if not 2 <= len(present) <= has_target.sum() / 2:
        raise DataError(
            f"leave_out has {counted(len(present), 'label')} among {has_target.sum():,} rows. It "
            "needs two or more, each with several rows, as hospitals have; otherwise use folds."
        )
    rng = np.random.default_rng(seed)
    return [
        Split.holding_out(data, codes == code, 0, fold, rng) for fold, code in enumerate(present)
    ]


def _share_of(count: int, share: float) -> int:
    """Round a share of some items, so that at least one is taken and one is left."""
    return int(np.clip(round(share * count), 1, count - 1))


def _random_share(data: Dataset, strata: Ints, share: float, rng: np.random.Generator) -> Mask:
    if data.groups is not None:
        count = min(_GROUPED_PARTS, _most_parts(data))
        parts = _deal_targets(data, strata, count, rng)
        return np.isin(parts, rng.permutation(parts.max() + 1)[: _share_of(count, share)])
    held = np.zeros(len(data.y), bool)
    for stratum in np.unique(strata[data.has_target]):
        rows = rng.permutation(np.flatnonzero(data.has_target & (strata == stratum)))
        held[rows[: _share_of(len(rows), share)]] = True
    return held


def share_splits(data: Dataset, share: float, repeats: int, seed: int) -> list[Split]:
    """Hold out a random share of the rows with a target, balanced on its class or quartile."""
    family = data.target.family
    strata = family.strata(data.y, cutting.quartile_of(family.observed(data.y)))
    splits = []
    for repeat in range(repeats):
        rng = np.random.default_rng([seed, repeat])
        held = _random_share(data, strata, share, rng)
        splits.append(Split.holding_out(data, held, repeat, 0, rng))
    return splits


def bootstrap_splits(data: Dataset, draws: int, seed: int) -> list[Split]:
    """Draw patients, or whole groups, with replacement; apart for those with no target."""
    patient = (
        np.arange(len(data.y))
        if data.groups is None
        else np.unique(data.groups, return_inverse=True)[1]
    )
    has_target = np.bincount(patient, data.has_target) > 0
    splits = []
    for draw in range(draws):
        rng = np.random.default_rng([seed, draw, 1])
        sides = [np.flatnonzero(side) for side in (has_target, ~has_target)]
        chosen = np.concatenate([rng.choice(each, len(each)) for each in sides if len(each)])
        copies = np.bincount(chosen, minlength=len(has_target))[patient]
        drawn = np.repeat(np.arange(len(patient)), copies)
        unused = copies == 0
        splits.append(
            Split(draw, 0, unused & data.has_target, unused, int(rng.integers(2**31)), drawn)
        )
    return splits
