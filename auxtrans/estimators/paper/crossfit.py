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
    sample = setup.sample
    given = setup.settings.first_half
    first = np.full(len(sample.weights), -1) if given is None else given.copy()
    open_rows = np.flatnonzero(first < 0)
    if len(open_rows):
        strata = setup.strata[open_rows]
        first[open_rows] = 1 - deal(strata, setup.groups(open_rows), 2, setup.rng(repeat))
    halves = [np.flatnonzero(first == 1), np.flatnonzero(first == 0)]
    if not all(sample.target.take(rows=half).varies()[0] for half in halves):
        cause = "split" if given is not None else "groups"
        raise DataError(
            f"{cause} leaves a half in which the target does not vary. Change {cause}, or use "
            "method='unsplit'."
        )
    return halves


def crossfit(setup: Setup) -> Estimate:
    """Pool and calibrate on each half, and choose k* on the other.

    In TransferDirect the pool has one intercept and γ is 1, so there is no k to choose.
    """
    fixed_scale = setup.pooling is Pooling.SHARED_INTERCEPT
    splits = [_halves(setup, repeat) for repeat in range(setup.settings.repeats)]

    def fit_half(index: int) -> Component:
        repeat, half = divmod(index, 2)
        rows = splits[repeat][half]
        rng = setup.rng(repeat, half)
        step = Calibration(setup, rows, pool(setup, rows, rng), rng, fixed_scale)
        return replace(step.best_candidate(splits[repeat][1 - half]), rows=rows)

    return Estimate(tuple(setup.workers.map(fit_half, range(2 * len(splits)))))
