"""An exact reply's figures, from the sums that are safe and the stand-ins for the rest."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, Mask
from ...data import Remarks
from ...errors import DataError, listing
from ..derivatives import Derivatives, Moments, differentiate, with_exact_gradient
from ..plans import Plan
from . import stand_ins
from .outcomes import outcome_columns
from .rounds import answer_rounds
from .screening import without_rare_third_values
from .site_columns import SiteColumns, screen_columns
from .small_groups import Limit
from .tables import Pair, pairs_between

#: A reply holds at most this many figures, which keeps its file under 5 MB.
_MOST_FIGURES = 200_000
#: With fewer patients a site sends nothing about the columns outside its Hessian.
_FEWEST_TO_SCREEN = 100
#: A column's position, mean, variance and diagonal, which it has whatever the outcomes.
_FIGURES_PER_COLUMN = 4
#: A stand-in is rounded to this many digits, so that it does not pass for a true sum.
_STAND_IN_DIGITS = 4


@dataclass(frozen=True)
class ExactFigures:
    """A reply's figures, and the design columns that are not among them, by their reason."""

    figures: Derivatives
    withheld: dict[str, Ints]


def _room_outside_hessian(plan: Plan, patients: int, hessian_size: int) -> int:
    """Count the further columns whose figures fit in a reply."""
    if len(plan.working) >= len(plan.w) or patients < _FEWEST_TO_SCREEN:
        return 0
    per_outcome = 2 if plan.w.any() else 1  # an association, and in later rounds a gradient
    per_column = _FIGURES_PER_COLUMN + len(plan.outcomes) * per_outcome
    most_columns = (_MOST_FIGURES - hessian_size**2 // 2) // per_column
    return max(most_columns - hessian_size, 0)


def _unsafe_pairs(site: SiteColumns, hessian: Ints, sent: Ints) -> set[Pair]:
    """Judge every table that the reply has an entry of.

    Each is judged whole and on its own, so an entry gets the same verdict in every round.
    """
    tables = itertools.chain(
        itertools.product(site.families(range(site.outcome_count)), site.families(sent)),
        itertools.combinations_with_replacement(site.families(hessian), 2),
    )
    unsafe: set[Pair] = set()
    for first, second in tables:
        pairs = pairs_between(first, second)
        squares = [(a, b) for a, b in pairs if a == b]
        products = [(a, b) for a, b in pairs if a != b]
        margins = tuple(sorted({*first, *second}))
        unsafe |= site.columns.unsafe_pairs(margins, products, squares)
    return unsafe


def _guarded_covariances(
    site: SiteColumns, hessian: Ints, sent: Ints
) -> tuple[Floats, Floats, int]:
    """Return the standardised covariances that a reply holds, and count the stand-ins among them.

    They are the outcomes' with all the columns that are ``sent``, and those within ``hessian``.
    """
    count = site.outcome_count
    order = np.r_[:count, sent]
    size = count + len(hessian)
    position = {column: k for k, column in enumerate(order.tolist())}
    centred = site.columns.values[:, order]
    centred -= centred.mean(axis=0)
    square = centred[:, :size].T @ centred[:, :size] / len(centred)
    outside = centred[:, :count].T @ centred[:, size:] / len(centred)

    def put(pair: Pair, covariance: float) -> None:
        covariance = float(f"{covariance:.{_STAND_IN_DIGITS}g}")
        a, b = sorted(position[column] for column in pair)
        if b < size:
            square[a, b] = square[b, a] = covariance
        else:
            outside[a, b - size] = covariance

    wanted = {*pairs_between(range(count), sent.tolist()), *pairs_between(hessian, hessian)}
    held_back = wanted & _unsafe_pairs(site, hessian, sent)
    for pair in held_back:  # erased first, so that no stand-in can depend on one
        put(pair, np.nan)

    kinships = (site.by_links, site.by_formula)
    counts = stand_ins.from_contingency_tables(
        site.columns, held_back, kinships, wanted - held_back
    )
    for pair, covariance in counts.items():
        put(pair, covariance)
    for a, b in sorted(held_back.difference(counts), key=lambda pair: pair[::-1]):
        covariance = 0.0
        if position[b] < size:
            kin = sorted({*site.by_formula[a], *site.by_formula[b]})
            given = [position[k] for k in kin if position.get(k, size) < size]
            covariance = stand_ins.given_relatives(square, position[a], position[b], given)
        put((a, b), covariance)
    return np.c_[square[:count, count:], outside], square[count:, count:], len(held_back)


def _nothing_to_send(what: str, patients: int, min_count: int) -> DataError:
    return DataError(
        f"This site cannot reply: among its {patients:,} usable patients, no {what} varies by at "
        f"least {min_count} of them. Check that it is the right file, or tell the lead to fit "
        "without this site."
    )


def exact_figures(
    plan: Plan, x: Floats, levels: Floats, doubted: Mask, limit: Limit, remarks: Remarks
) -> ExactFigures:
    """Answer the plan from a design and its outcomes' levels, leaving out ``doubted`` columns."""
    patients = limit.patients.size
    outcomes = outcome_columns(levels, [each.name for each in plan.outcomes], limit, remarks)
    if not outcomes.values:
        raise _nothing_to_send("outcome", patients, limit.min_count)
    x, merged = without_rare_third_values(x, limit)
    if len(merged):
        remarks.note(
            f"In {listing(plan.covariates.names[k] for k in merged)}, all but a few patients have "
            "one of two values, so those few count as the nearer of the two."
        )
    site = screen_columns(outcomes, x, plan.covariates, plan.requests[0].working, doubted, limit)
    answer = answer_rounds(site, outcomes.levels, plan.requests)
    others = site.usable[~np.isin(site.usable, answer.hessian)]
    room = _room_outside_hessian(plan, patients, len(answer.hessian))
    sent = np.r_[answer.hessian, others[:room]]
    if not len(sent):
        raise _nothing_to_send("covariate", patients, limit.min_count)

    count = site.outcome_count
    with_outcomes, within, replaced = _guarded_covariances(site, answer.hessian, sent)
    sums_with_outcomes = len(x) * with_outcomes * np.outer(site.sd[:count], site.sd[sent])
    moments = Moments(
        rows=len(x),
        columns=sent - count,
        mean=x[:, sent - count].mean(axis=0),
        variance=site.sd[sent] ** 2,
        covariance=within * np.outer(site.sd[answer.hessian], site.sd[answer.hessian]),
        association=outcomes.centring() @ sums_with_outcomes,
        level_counts=outcomes.level_counts(),
        replaced=replaced,
    )
    figures = differentiate(moments, plan.signs, plan.w)
    if plan.w[moments.columns].any():
        figures = with_exact_gradient(figures, plan.signs, answer.expected[sent])
    withheld = {"few": site.few, "alike": site.alike, "size": others[room:]}
    return ExactFigures(figures, {reason: at - count for reason, at in withheld.items()})
