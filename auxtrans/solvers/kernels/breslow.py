"""Cox's loss, as ``families/event_times/partial_likelihood.py`` states it, in two passes."""

import math

from ...arrays import Floats, Ints
from ...families import LEAST_CURVATURE, LEAST_LOG_HAZARD
from .compiling import helper, never_inline
from .primitives import clear

#: What ``by_row`` holds. The first three are given; see ``RiskSets``.
OBSERVED, IS_EVENT, LINGERING, RISK = range(4)
#: What ``by_slot`` holds. The first two are given, and a slot ``CONTINUES`` the stratum before it.
CONTINUES, UNCENSORED, JUMP, SUM, WORK, COMPETING = range(6)


@helper
def _over_risk_sets(
    out: Floats, values: Floats, slots: Ints, by_row: Floats, by_slot: Floats
) -> None:
    """Write ``sum_i r_i(t) values_i`` at each slot."""
    never_inline()
    competing = by_slot[COMPETING]
    clear(out)
    clear(competing)
    for i in range(len(values)):
        out[slots[i]] += values[i]
        competing[slots[i]] += values[i] * by_row[LINGERING, i]
    for k in range(len(out) - 1, 0, -1):
        out[k - 1] += by_slot[CONTINUES, k] * out[k]
    earlier = 0.0
    for k in range(1, len(out)):
        earlier = by_slot[CONTINUES, k] * (earlier + competing[k - 1])
        out[k] += by_slot[UNCENSORED, k] * earlier


@helper
def _expected(out: Floats, values: Floats, slots: Ints, by_row: Floats, by_slot: Floats) -> None:
    """Write ``risk_i sum_t r_i(t) values_t`` for each row. ``values`` are overwritten."""
    never_inline()
    later = by_slot[COMPETING]
    later[len(later) - 1] = 0.0
    for k in range(len(values) - 1, 0, -1):
        later[k - 1] = by_slot[CONTINUES, k] * (later[k] + by_slot[UNCENSORED, k] * values[k])
    for k in range(1, len(values)):
        values[k] += by_slot[CONTINUES, k] * values[k - 1]
    for i in range(len(out)):
        k = slots[i]
        out[i] = by_row[RISK, i] * (values[k] + by_row[LINGERING, i] * later[k])


@helper
def breslow_derivatives(
    gradient: Floats,
    curvature: Floats,
    score: Floats,
    weights: Floats,
    slots: Ints,
    by_row: Floats,
    by_slot: Floats,
) -> None:
    """Fit the baseline's jumps, and write each row's weighted derivatives at them."""
    risk = by_row[RISK]
    jump = by_slot[JUMP]
    sums = by_slot[SUM]
    work = by_slot[WORK]
    top = -math.inf
    for i in range(len(score)):
        if weights[i] * by_row[OBSERVED, i] > 0.0:
            top = max(top, score[i])
    clear(jump)
    for i in range(len(score)):
        log_hazard = min(max(score[i] - top, LEAST_LOG_HAZARD), 0.0)
        risk[i] = weights[i] * by_row[OBSERVED, i] * math.exp(log_hazard)
        jump[slots[i]] += weights[i] * by_row[IS_EVENT, i]
    _over_risk_sets(sums, risk, slots, by_row, by_slot)
    for k in range(len(jump)):
        sums[k] = sums[k] if jump[k] > 0.0 else 1.0
        jump[k] /= sums[k]
        work[k] = jump[k]
    _expected(curvature, work, slots, by_row, by_slot)
    for i in range(len(score)):
        gradient[i] = curvature[i] - weights[i] * by_row[IS_EVENT, i]
        curvature[i] += weights[i] * by_row[OBSERVED, i] * LEAST_CURVATURE


@helper
def breslow_explained(column: Floats, slots: Ints, by_row: Floats, by_slot: Floats) -> None:
    """Replace a column by ``risk_i sum_t r_i(t) jump_t mean_t``, with its risk sets' means."""
    work = by_slot[WORK]
    for i in range(len(column)):
        column[i] *= by_row[RISK, i]
    _over_risk_sets(work, column, slots, by_row, by_slot)
    for k in range(len(work)):
        work[k] = by_slot[JUMP, k] * (work[k] / by_slot[SUM, k])
    _expected(column, work, slots, by_row, by_slot)
