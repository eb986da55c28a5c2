"""Cross-fitting: the paper's Algorithm 1, and TransferDirect, which shares its halves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Ints
from ...errors import DataError
from ..estimates import Component, Estimate
from ..folds import deal
from ..sample import Pooling
from ..setup import Setup
from .calibration import Calibration
from .pooling import pool


def _halves(setup: Setup, repeat: int) -> list[Ints]:
    """Split the rows at random, where the user has not placed them (step 1 of Algorithm 1)."""
    sample = setup.sample
    given = setup.settings.first_half
    # 1 is the first half, 0 the second, and -1 a row that is yet to be placed.
    in_first = np.full(len(sample.weights), -1) if given is None else given.copy()
    unplaced = np.flatnonzero(in_first < 0)
    if len(unplaced):
        half = deal(setup.strata[unplaced], setup.groups(unplaced), 2, setup.rng(repeat))
        in_first[unplaced] = half == 0
    halves = [np.flatnonzero(in_first == 1), np.flatnonzero(in_first == 0)]
    if not all(sample.target.take(rows=rows).varies()[0] for rows in halves):
        cause = "split" if given is not None else "groups"
        raise DataError(
            f"{cause} leaves a half in which the target does not vary. Change {cause}, or use "
            "method='unsplit'."
        )
    return halves


def crossfit(setup: Setup) -> Estimate:
    """Run Algorithm 1: pool and calibrate on each half, and choose k* on the other.

    Each half gives one component, and the rule is their average (step 5). In TransferDirect
    (Section 4) the pool has one intercept and γ is 1, so there is no k to choose.
    """
    fixed_scale = setup.pooling is Pooling.SHARED_INTERCEPT
    splits = [_halves(setup, repeat) for repeat in range(setup.settings.repeats)]

    def fit_half(number: int) -> Component:
        repeat, half = divmod(number, 2)
        rows = splits[repeat][half]
        other_rows = splits[repeat][1 - half]
        rng = setup.rng(repeat, half)
        calibration = Calibration(setup, rows, pool(setup, rows, rng), rng, fixed_scale)
        return replace(calibration.best_candidate(other_rows), rows=rows)

    return Estimate(tuple(setup.workers.map(fit_half, range(2 * len(splits)))))
