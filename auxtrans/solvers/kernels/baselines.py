"""The steps that differ when the rows share a baseline, as ``families/likelihood.py`` explains.

Each takes the baseline first. That is None for other losses, and the step then compiles to nothing.
"""

from typing import NamedTuple

from ...arrays import Floats, Ints
from .breslow import OBSERVED, breslow_derivatives, breslow_explained
from .compiling import never_inline, optional
from .cumulative_logits import cumulative_logit_derivatives, cumulative_logit_explained
from .losses import COX_CODE

#: The rows of ``by_row`` that each loss has to itself, and the two that are used here.
ROWS_OF_LOSS = 4
_COLUMN, _CORRECTION = range(ROWS_OF_LOSS, ROWS_OF_LOSS + 2)
ROWS_IN_ALL = ROWS_OF_LOSS + 2


class BaselineStacks(NamedTuple):
    """The folds' baselines. Where a first axis has one entry, all folds use it."""

    loss: int
    slots: Ints  #: by fold, each row's event time or level
    by_row: Floats
    by_slot: Floats  #: by fold, by kind of value and by slot


class FoldBaseline(NamedTuple):
    """One fold's baseline."""

    loss: int
    slots: Ints
    by_row: Floats
    by_slot: Floats


@optional
def fold_baseline(stacks: BaselineStacks | None, fold: int) -> FoldBaseline | None:
    """Pick out one fold's arrays."""
    if stacks is None:
        return None
    own = fold % len(stacks.slots)
    return FoldBaseline(stacks.loss, stacks.slots[own], stacks.by_row, stacks.by_slot[own])


@optional
def profiled_derivatives(
    baseline: FoldBaseline | None,
    gradient: Floats,
    curvature: Floats,
    score: Floats,
    weights: Floats,
) -> bool:
    """Fit the baseline and write each row's weighted derivatives; tell whether there is one."""
    if baseline is None:
        return False
    never_inline()
    loss, slots, by_row, by_slot = baseline
    if loss == COX_CODE:
        breslow_derivatives(gradient, curvature, score, weights, slots, by_row, by_slot)
    else:
        cumulative_logit_derivatives(gradient, curvature, score, weights, slots, by_row, by_slot)
    return True


@optional
def profile_out(baseline: FoldBaseline | None, weighted: Floats, curvature: Floats) -> None:
    """Turn ``W v`` into the Hessian times v, at the last :func:`profiled_derivatives`.

    That is ``W v - C inverse(T) C' v + W 1 1' W v / sum(W)``.
    """
    if baseline is None:
        return
    never_inline()
    loss, slots, by_row, by_slot = baseline
    column = by_row[_COLUMN]
    total = 0.0
    total_curvature = 0.0
    for i in range(len(column)):
        column[i] = weighted[i] / curvature[i] if curvature[i] > 0.0 else 0.0
        total += weighted[i]
        total_curvature += curvature[i]
    if loss == COX_CODE:
        breslow_explained(column, slots, by_row, by_slot)
    else:
        cumulative_logit_explained(column, slots, by_row, by_slot)
    for i in range(len(column)):
        weighted[i] += curvature[i] * (total / total_curvature) - column[i]


@optional
def renew_profile(
    baseline: FoldBaseline | None, moved: Floats, curvature: Floats, is_first: bool
) -> None:
    """Bring the baseline's part of ``moved`` up to date, after a sweep that added only ``W v``.

    That part only lowers the Hessian, so a sweep that lags behind it still descends.
    """
    if baseline is None:
        return
    correction = baseline.by_row[_CORRECTION]
    for i in range(len(moved)):
        if not is_first:
            moved[i] -= correction[i]
        correction[i] = -moved[i]
    profile_out(baseline, moved, curvature)
    for i in range(len(moved)):
        correction[i] += moved[i]


@optional
def centre_heldout(
    baseline: FoldBaseline | None, heldout: Floats, score: Floats, offset: Floats, weights: Floats
) -> None:
    """Write the held-out scores less the training rows' mean, as the intercept is arbitrary."""
    if baseline is None:
        return
    total = 0.0
    centre = 0.0
    for i in range(len(score)):
        weight = weights[i] * baseline.by_row[OBSERVED, i]
        total += weight
        centre += weight * (score[i] - offset[i])
    for i in range(len(score)):
        if weights[i] == 0.0:
            heldout[i] = score[i] - centre / total
