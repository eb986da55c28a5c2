"""A site's reply, and its file. docs/sites.md lists what it holds."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats
from ..data import fold
from ..errors import DataError, OptionError, counted, listing
from ..storage import Field, Format, checksum
from .derivatives import Derivatives
from .plans import MOST_COLUMNS, Plan

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

FILE = Format("auxtrans reply", "reply", 1, "Ask that site to send it again, or fit without it.")
#: A reply holds at most this many figures, which keeps its file under 5 MB.
MOST_FIGURES = 200_000
#: Why a design column, or an outcome, is not in a reply.
REASONS = {
    "few": "few patients, or none, differ from the rest",
    "alike": "with other columns it would single out a few patients",
    "size": "the site has too few rows for so many columns",
    "coding": "its values do not look like the lead's",
    "absent": "the site does not have it",
}


def _rounded(values: Floats) -> list[Any]:
    return (
        [_rounded(row) for row in values]
        if values.ndim > 1
        else [float(f"{v:.10g}") for v in values]
    )


@dataclass(frozen=True, eq=False, repr=False)
class Reply:
    """A site's answer to a plan. Get one from :func:`reply`, and print it before you send it.

    Attributes
    ----------
    site : str
    rows : int
        The patients behind it.
    min_count : int
        The limit that was applied.
    withheld : dict
        For each kind of reason, the design columns and outcomes that are not in it.
    notes : tuple of str
        What was dropped or recoded. These stay at the site: the file does not hold them.
    """

    site: str
    plan: str
    round: int
    min_count: int
    outcomes: tuple[str, ...]  #: those that are in it
    withheld: dict[str, tuple[str, ...]]
    figures: Derivatives
    notes: tuple[str, ...] = ()

    @property
    def rows(self) -> int:
        """The patients behind it."""
        return self.figures.rows

    def _content(self) -> dict[str, Any]:
        found = self.figures
        vectors = ("mean", "variance", "association", "noise", "information", "diagonal")
        return {
            **{key: getattr(self, key) for key in ("site", "plan", "round", "min_count", "rows")},
            "outcomes": list(self.outcomes),
            "withheld": {reason: list(names) for reason, names in self.withheld.items()},
            "replaced": found.replaced,
            "columns": found.columns.tolist(),
            **{key: _rounded(getattr(found, key)) for key in vectors},
            "gradient": None if found.gradient is None else _rounded(found.gradient),
            "hessian": [_rounded(row[:at]) for at, row in enumerate(found.hessian)],
        }

    def save(self, path: Any) -> None:
        """Write the reply to a JSON file, for the lead. An existing file is replaced whole."""
        FILE.write(self._content(), path)

    def summary(self) -> Summary:
        """Say in words what the file will hold, and what was held back."""
        from ..display import text_tables

        found = self.figures
        size = len(FILE.dumps(self._content()))
        header = [
            ["Site:", self.site, "Patients:", f"{self.rows:,}"],
            ["Plan:", self.plan, "Round:", str(self.round)],
            [
                "File size:",
                f"{size / 1000:,.1f} kB",
                "Fewest patients behind a figure:",
                str(self.min_count),
            ],
        ]
        notes = [
            f"SENT: no patient's row. For {counted(len(found.columns), 'covariate column')}, the "
            "mean, the variance, and sums of products with the outcomes "
            f"{listing(self.outcomes, 20)}. For {len(found.hessian)} of those columns, sums of "
            "products with each other. The site's name and number of patients, and the names of "
            "what was withheld.",
            *(
                f"WITHHELD, as {REASONS[reason]}: {listing(names, 12)}."
                for reason, names in self.withheld.items()
            ),
        ]
        if found.replaced:
            notes.append(
                f"REPLACED: {counted(found.replaced, 'sum')} that would show a group of fewer than "
                f"{self.min_count} patients. Each was worked out from larger totals instead."
            )
        notes += [f"NOT SENT, for you alone: {note}" for note in self.notes]
        return text_tables.Summary(
            "Reply to an auxtrans Plan", [text_tables.TextTable(header, None, "lllr")], notes
        )

    def __repr__(self) -> str:
        return str(self.summary())


def _read(field: Field) -> Reply:
    columns = field["columns"].positions(2**31, increasing=False)
    size = len(columns)
    noise = field["noise"].numbers()
    triangle = field["hessian"].items()
    field["hessian"].require(len(triangle) <= min(size, MOST_COLUMNS), "no larger than the columns")

    def by_outcome(each: Field) -> Floats:
        return np.array([row.numbers(size) for row in each.items(len(noise))])

    mean, variance, diagonal = (
        field[key].numbers(size) for key in ("mean", "variance", "diagonal")
    )
    information = field["information"].numbers(len(noise))
    hessian = np.diag(diagonal[: len(triangle)])
    for at, row in enumerate(triangle):
        hessian[at, :at] = hessian[:at, at] = row.numbers(at)
    field.require(
        np.r_[variance, diagonal, noise, information].min() >= 0, "free of negative variances"
    )
    field.require(information.any() and size and field["rows"].count(), "about some patients")
    figures = Derivatives(
        field["rows"].count(),
        columns,
        mean,
        variance,
        by_outcome(field["association"]),
        noise,
        field["gradient"].optional(by_outcome),
        information,
        diagonal,
        hessian,
        field["replaced"].count(),
    )
    withheld = {reason: names.texts() for reason, names in field["withheld"].entries().items()}
    field["withheld"].require(set(withheld) <= set(REASONS), "reasons that this version knows")
    site = field["site"].text()
    plan = field["plan"].text()
    return Reply(
        site,
        plan,
        field["round"].count(),
        field["min_count"].count(),
        field["outcomes"].texts(False),
        withheld,
        figures,
    )


def load_reply(path: Any) -> Reply:
    """Read a reply's file.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    Reply
    """
    content, _ = FILE.read(path)
    with FILE.checking(path):
        return _read(content)


def _check_match(plan: Plan, reply: Reply, called: str) -> None:
    found = reply.figures
    if reply.plan != plan.identifier:
        other = (
            f"round {reply.round}, and this is round {plan.round}"
            if reply.plan in plan.earlier or reply.round != plan.round
            else "another plan"
        )
        raise DataError(f"{called} answers {other}. Send that site this plan, or fit without it.")
    fits = found.columns.max() < len(plan.w) and len(found.noise) == len(plan.signs)
    if not fits or (found.gradient is None) == plan.w.any():
        raise DataError(f"{called} is damaged: it does not match the plan. {FILE.remedy}")


def gathered(plan: Plan, replies: Any) -> list[Reply]:
    """Load the replies, refuse any that do not belong, and put them in the order of their names."""
    if isinstance(replies, Reply | str | os.PathLike):
        replies = [replies]
    if not np.iterable(replies) or not (
        given := list(replies.values() if isinstance(replies, dict) else replies)
    ):
        raise OptionError(
            "replies must list at least one reply or its path. With none, use auxtrans.fit."
        )
    found = []
    seen = dict[str, str]()
    for each in given:
        # Through its content, so that a reply gives the same fit as its file does.
        reply = (
            _read(Field(each._content(), "reply")) if isinstance(each, Reply) else load_reply(each)
        )
        called = f"The reply of {reply.site!r}" + ("" if isinstance(each, Reply) else f" in {each}")
        _check_match(plan, reply, called)
        for key in (fold(reply.site), checksum(reply.figures.association.tolist())):
            if key in seen:
                raise DataError(
                    f"{called} repeats that of {seen[key]!r}. Keep one reply for each site."
                )
            seen[key] = reply.site
        found.append(reply)
    return sorted(found, key=lambda reply: reply.site)
