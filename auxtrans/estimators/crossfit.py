"""Cross-fitting: the paper's Algorithm 1, and TransferDirect, which shares its halves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Ints
from ..errors import DataError
from .calibration import Calibration
from .folds import deal
from .pooling import pool
from .values import Estimate, Part
from .workspace import Workspace


def _halves(space: Workspace, repeat: int) -> list[Ints]:
    sample, given = space.sample, space.settings.first_half
    first = np.full(len(sample.weights), -1) if given is None else given.copy()
    open_rows = np.flatnonzero(first < 0)
    if len(open_rows):
        strata = sample.signs[0, open_rows]
        first[open_rows] = 1 - deal(strata, space.groups(open_rows), 2, space.rng(repeat))
    halves = [np.flatnonzero(first == 1), np.flatnonzero(first == 0)]
    if not all({-1, 1} <= set(sample.signs[0, half].tolist()) for half in halves):
        cause = "split" if given is not None else "groups"
        raise DataError(
            f"{cause} leaves a half without both classes of the target. Change {cause}, or "
            "use method='unsplit'."
        )
    return halves


def crossfit(space: Workspace, fixed_scale: bool = False) -> Estimate:
    """Pool and calibrate on each half, and choose k* on the other.

    With ``fixed_scale`` the pool has one intercept and γ is 1, so there is no k to choose.
    """
    splits = [_halves(space, repeat) for repeat in range(space.settings.repeats)]

    def fit_half(index: int) -> Part:
        repeat, half = divmod(index, 2)
        rows, rng = splits[repeat][half], space.rng(repeat, half)
        step = Calibration(space, rows, pool(space, rows, rng, fixed_scale), rng, fixed_scale)
        return replace(step.best_candidate(splits[repeat][1 - half]), rows=rows)

    return Estimate(tuple(space.workers.map(fit_half, range(2 * len(splits)))))
