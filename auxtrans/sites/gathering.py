"""Gathering the replies at the lead, and refusing any that do not belong."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Ints, Matrix, as_dense
from ..data import fold
from ..errors import DataError, OptionError
from ..storage import Field, checksum
from . import private
from .derivatives import Derivatives
from .plans import Plan
from .private import NoisySums
from .replies import FILE, Reply, load_reply, read_reply


def _outcomes_sent(plan: Plan, reply: Reply) -> Ints:
    return np.flatnonzero([outcome.name in reply.outcomes for outcome in plan.outcomes])


def _has_the_planned_shape(plan: Plan, reply: Reply) -> bool:
    figures = reply.figures
    if isinstance(figures, NoisySums):
        return plan.bounds is not None and figures.matches(plan.bounds, _outcomes_sent(plan, reply))
    shapes_fit = figures.columns.max() < len(plan.w) and len(figures.noise) == len(plan.signs)
    has_gradient = figures.gradient is not None
    return shapes_fit and has_gradient == plan.w.any()


def _check_match(plan: Plan, reply: Reply, description: str) -> None:
    """Refuse a reply to another plan or round, or one whose figures do not fit the plan."""
    # A private reply is the same in every round, and a new one would cost its site more privacy.
    still_serves = reply.epsilon is not None and reply.plan in plan.earlier
    if reply.plan != plan.identifier and not still_serves:
        if reply.plan in plan.earlier or reply.round != plan.round:
            answered = f"round {reply.round}, and this is round {plan.round}"
        else:
            answered = "another plan"
        raise DataError(
            f"{description} answers {answered}. Send that site this plan, or fit without it."
        )
    if not _has_the_planned_shape(plan, reply):
        raise DataError(f"{description} is damaged: it does not match the plan. {FILE.remedy}")


def _fingerprint(reply: Reply) -> str:
    """Hash the figures that no two sites would share."""
    figures = reply.figures
    sums = figures.sums["associations"] if isinstance(figures, NoisySums) else figures.association
    return checksum(sums.tolist())


def _as_list(replies: Any) -> list[Any]:
    """List one reply or path, or a collection of them. Anything else gives an empty list."""
    if isinstance(replies, Reply | str | os.PathLike):
        return [replies]
    if isinstance(replies, dict):
        return list(replies.values())
    return list(replies) if np.iterable(replies) else []


def _load(source: Any) -> tuple[Reply, str]:
    """Take a reply or its path, and return the reply with what messages should call it."""
    if isinstance(source, Reply):
        # Through its content, so that a reply gives the same fit as its file does.
        reply = read_reply(Field(source._content(), "reply"), source.version)
        return reply, f"The reply of {reply.site!r}"
    reply = load_reply(source)
    return reply, f"The reply of {reply.site!r} in {source}"


def gather_replies(plan: Plan, replies: Any) -> list[Reply]:
    """Load the replies, refuse any that do not belong, and put them in the order of their names."""
    sources = _as_list(replies)
    if not sources:
        raise OptionError(
            "replies must list at least one reply or its path. With none, use auxtrans.fit."
        )
    loaded = []
    site_of: dict[str, str] = {}
    for source in sources:
        reply, description = _load(source)
        _check_match(plan, reply, description)
        # A repeat has the same name, or the same figures under another.
        for key in (fold(reply.site), _fingerprint(reply)):
            if key in site_of:
                raise DataError(
                    f"{description} repeats that of {site_of[key]!r}. Keep one reply for each site."
                )
            site_of[key] = reply.site
        loaded.append(reply)
    return sorted(loaded, key=lambda reply: reply.site)


def derivatives_of(plan: Plan, replies: Sequence[Reply], lead_x: Matrix) -> list[Derivatives]:
    """List each reply's derivatives. Those of the private ones are worked out together."""
    figures = [reply.figures for reply in replies]
    noisy = [each for each in figures if isinstance(each, NoisySums)]
    sent = [_outcomes_sent(plan, reply) for reply in replies if reply.epsilon is not None]
    pooled = iter(private.as_derivatives(noisy, sent, plan, as_dense(lead_x)) if noisy else ())
    return [each if isinstance(each, Derivatives) else next(pooled) for each in figures]
