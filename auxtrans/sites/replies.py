"""A site's reply, and its file. docs/sites.md lists what it holds."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats
from ..data import fold
from ..errors import DataError, OptionError, counted, listing
from ..storage import Field, Format, checksum
from .plans import MOST_COLUMNS, Plan
from .summary_statistics import Derivatives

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
    """Round to ten significant digits, as nested lists."""
    if values.ndim > 1:
        return [_rounded(row) for row in values]
    return [float(f"{value:.10g}") for value in values]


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
        """Return what its file holds. Of the Hessian, that is the part below the diagonal."""
        figures = self.figures
        return {
            "site": self.site,
            "plan": self.plan,
            "round": self.round,
            "min_count": self.min_count,
            "rows": self.rows,
            "outcomes": list(self.outcomes),
            "withheld": {reason: list(names) for reason, names in self.withheld.items()},
            "replaced": figures.replaced,
            "columns": figures.columns.tolist(),
            "mean": _rounded(figures.mean),
            "variance": _rounded(figures.variance),
            "association": _rounded(figures.association),
            "noise": _rounded(figures.noise),
            "information": _rounded(figures.information),
            "diagonal": _rounded(figures.diagonal),
            "gradient": None if figures.gradient is None else _rounded(figures.gradient),
            "hessian": [_rounded(row[:k]) for k, row in enumerate(figures.hessian)],
        }

    def save(self, path: Any) -> None:
        """Write the reply to a JSON file, for the lead. An existing file is replaced whole."""
        FILE.write(self._content(), path)

    def summary(self) -> Summary:
        """Say in words what the file will hold, and what was held back."""
        from ..display import text_tables

        kilobytes = len(FILE.dumps(self._content())) / 1000
        size = f"{kilobytes:,.1f} kB"
        header = [
            ["Site:", self.site, "Patients:", f"{self.rows:,}"],
            ["Plan:", self.plan, "Round:", str(self.round)],
            ["File size:", size, "Fewest patients behind a figure:", str(self.min_count)],
        ]
        table = text_tables.TextTable(header, None, "lllr")
        return text_tables.Summary("Reply to an auxtrans Plan", [table], self._summary_notes())

    def _summary_notes(self) -> list[str]:
        figures = self.figures
        notes = [
            f"SENT: no patient's row. For {counted(len(figures.columns), 'covariate column')}, the "
            "mean, the variance, and sums of products with the outcomes "
            f"{listing(self.outcomes, 20)}. For {len(figures.hessian)} of those columns, sums of "
            "products with each other. The site's name and number of patients, and the names of "
            "what was withheld."
        ]
        for reason, names in self.withheld.items():
            notes.append(f"WITHHELD, as {REASONS[reason]}: {listing(names, 12)}.")
        if figures.replaced:
            notes.append(
                f"REPLACED: {counted(figures.replaced, 'sum')} that would show a group of fewer "
                f"than {self.min_count} patients. Each was worked out from larger totals instead."
            )
        notes += [f"NOT SENT, for you alone: {note}" for note in self.notes]
        return notes

    def __repr__(self) -> str:
        return str(self.summary())


def _read_hessian(triangle: Sequence[Field], diagonal: Floats) -> Floats:
    """Rebuild a symmetric matrix from the rows of its part below the diagonal."""
    hessian = np.diag(diagonal[: len(triangle)])
    for k, row in enumerate(triangle):
        entries = row.numbers(k)
        hessian[k, :k] = entries
        hessian[:k, k] = entries
    return hessian


def _read_figures(field: Field) -> Derivatives:
    """Read a reply's figures, checking their shapes and signs."""
    columns = field["columns"].positions(2**31, increasing=False)  # the plan bounds them later
    size = len(columns)
    noise = field["noise"].numbers()
    triangle = field["hessian"].items()
    field["hessian"].require(len(triangle) <= min(size, MOST_COLUMNS), "no larger than the columns")
    mean = field["mean"].numbers(size)
    variance = field["variance"].numbers(size)
    diagonal = field["diagonal"].numbers(size)
    information = field["information"].numbers(len(noise))
    hessian = _read_hessian(triangle, diagonal)
    smallest_variance = np.r_[variance, diagonal, noise, information].min()
    field.require(smallest_variance >= 0, "free of negative variances")
    field.require(information.any() and size and field["rows"].count(), "about some patients")

    def by_outcome(matrix: Field) -> Floats:
        return np.array([row.numbers(size) for row in matrix.items(len(noise))])

    return Derivatives(
        rows=field["rows"].count(),
        columns=columns,
        mean=mean,
        variance=variance,
        association=by_outcome(field["association"]),
        noise=noise,
        gradient=field["gradient"].optional(by_outcome),
        information=information,
        diagonal=diagonal,
        hessian=hessian,
        replaced=field["replaced"].count(),
    )


def _read(field: Field) -> Reply:
    """Build a reply from a file's content, checking every field."""
    figures = _read_figures(field)
    withheld = {reason: names.texts() for reason, names in field["withheld"].entries().items()}
    field["withheld"].require(set(withheld) <= set(REASONS), "reasons that this version knows")
    return Reply(
        site=field["site"].text(),
        plan=field["plan"].text(),
        round=field["round"].count(),
        min_count=field["min_count"].count(),
        outcomes=field["outcomes"].texts(False),
        withheld=withheld,
        figures=figures,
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


def _check_match(plan: Plan, reply: Reply, description: str) -> None:
    """Refuse a reply to another plan or round, or one whose figures do not fit the plan."""
    if reply.plan != plan.identifier:
        if reply.plan in plan.earlier or reply.round != plan.round:
            answered = f"round {reply.round}, and this is round {plan.round}"
        else:
            answered = "another plan"
        raise DataError(
            f"{description} answers {answered}. Send that site this plan, or fit without it."
        )
    figures = reply.figures
    shapes_fit = figures.columns.max() < len(plan.w) and len(figures.noise) == len(plan.signs)
    has_gradient = figures.gradient is not None
    if not shapes_fit or has_gradient != plan.w.any():
        raise DataError(f"{description} is damaged: it does not match the plan. {FILE.remedy}")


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
        reply = _read(Field(source._content(), "reply"))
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
        for key in (fold(reply.site), checksum(reply.figures.association.tolist())):
            if key in site_of:
                raise DataError(
                    f"{description} repeats that of {site_of[key]!r}. Keep one reply for each site."
                )
            site_of[key] = reply.site
        loaded.append(reply)
    return sorted(loaded, key=lambda reply: reply.site)
