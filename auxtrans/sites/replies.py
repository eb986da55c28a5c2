"""A site's reply, and its file. docs/sites.md lists what it holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats, to_digits
from ..storage import Field, Format
from .derivatives import Derivatives
from .plans import MOST_COLUMNS
from .private import NoisySums
from .units import Means

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

FILE = Format("auxtrans reply", "reply", 2, "Ask that site to send it again, or fit without it.")
#: Why a design column, or an outcome, is not in a reply.
REASONS = {
    "few": "too few patients set it apart",
    "alike": "with other columns it might single out a few patients",
    "size": "the site has too few rows for so many columns",
    "coding": "its values do not look like the lead's",
    "absent": "the site does not have it",
}


def _rounded(values: Floats) -> list[Any]:
    """Round to ten significant digits, as nested lists."""
    if values.ndim > 1:
        return [_rounded(row) for row in values]
    return [to_digits(value, 10) for value in values]


@dataclass(frozen=True)
class Checks:
    """How a site's data were read, for it to check. None of this is in the file."""

    orders: dict[str, tuple[Any, ...]]  #: each outcome's labels, lowest first
    means: tuple[Means, ...] = ()
    has_id: bool = False


def _write_figures(figures: Derivatives) -> dict[str, Any]:
    """Return an exact reply's figures. Of the Hessian, that is the part below the diagonal."""
    return {
        "rows": figures.rows,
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


@dataclass(frozen=True, eq=False, repr=False)
class Reply:
    """A site's answer to a plan. Get one from :func:`reply`, and print it before you send it.

    Attributes
    ----------
    site : str
    rows : int
        The rows behind it. In a private reply, it is a count of patients with noise.
    epsilon : float or None
        The ε of a private reply.
    min_count : int
        The limit that was applied; 0 in a private reply.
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
    figures: Derivatives | NoisySums
    notes: tuple[str, ...] = ()
    checks: Checks = field(default_factory=lambda: Checks({}))
    version: int = FILE.version  #: of its file. A reply of version 1 does not keep the invariant.

    @property
    def rows(self) -> int:
        """The rows behind it."""
        return self.figures.rows

    @property
    def epsilon(self) -> float | None:
        """The ε of a private reply, and None for an exact one."""
        return self.figures.epsilon if isinstance(self.figures, NoisySums) else None

    def _content(self) -> dict[str, Any]:
        """Return what its file holds."""
        content = {
            "site": self.site,
            "plan": self.plan,
            "round": self.round,
            "outcomes": list(self.outcomes),
        }
        if isinstance(self.figures, NoisySums):
            return {**content, "private": self.figures.content()}
        withheld = {reason: list(names) for reason, names in self.withheld.items()}
        limits = {"min_count": self.min_count, "withheld": withheld}
        return {**content, **limits, **_write_figures(self.figures)}

    def save(self, path: Any) -> None:
        """Write the reply to a JSON file, for the lead. An existing file is replaced whole."""
        replace(FILE, version=self.version).write(self._content(), path)

    def summary(self) -> Summary:
        """Say in words what the file will hold, what protects it, and how the data were read."""
        from . import printout  # it loads statsmodels

        return printout.summarise(self)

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


def _read_figures(content: Field) -> Derivatives:
    """Read a reply's figures, checking their shapes and signs."""
    columns = content["columns"].positions(2**31, increasing=False)  # the plan bounds them later
    size = len(columns)
    noise = content["noise"].numbers()
    triangle = content["hessian"].items()
    content["hessian"].require(
        len(triangle) <= min(size, MOST_COLUMNS), "no larger than the columns"
    )
    mean = content["mean"].numbers(size)
    variance = content["variance"].numbers(size)
    diagonal = content["diagonal"].numbers(size)
    information = content["information"].numbers(len(noise))
    hessian = _read_hessian(triangle, diagonal)
    smallest_variance = np.r_[variance, diagonal, noise, information].min()
    content.require(smallest_variance >= 0, "free of negative variances")
    content.require(information.any() and size and content["rows"].count(), "about some patients")

    def by_outcome(matrix: Field) -> Floats:
        return np.array([row.numbers(size) for row in matrix.items(len(noise))])

    return Derivatives(
        rows=content["rows"].count(),
        columns=columns,
        mean=mean,
        variance=variance,
        association=by_outcome(content["association"]),
        noise=noise,
        gradient=content["gradient"].optional(by_outcome),
        information=information,
        diagonal=diagonal,
        hessian=hessian,
        replaced=content["replaced"].count(),
    )


def read_reply(content: Field, version: int) -> Reply:
    """Build a reply from a file's content, checking every field."""
    figures: Derivatives | NoisySums | None = content.get("private").optional(NoisySums.read)
    min_count = 0
    withheld = {}
    if figures is None:
        figures = _read_figures(content)
        min_count = content["min_count"].count()
        withheld = {why: names.texts() for why, names in content["withheld"].entries().items()}
        content["withheld"].require(set(withheld) <= set(REASONS), "reasons that are known")
    return Reply(
        site=content["site"].text(),
        plan=content["plan"].text(),
        round=content["round"].count(),
        min_count=min_count,
        outcomes=content["outcomes"].texts(False),
        withheld=withheld,
        figures=figures,
        version=version,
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
    content, version = FILE.read(path)
    with FILE.checking(path):
        return read_reply(content, version)
