"""Writing a page about a rule."""

from __future__ import annotations

from typing import Any

from ..report import page
from ..validation import Validation
from .base import ResultsBase


class Reporting(ResultsBase):
    """The report."""

    def report(self, path: Any, validation: Validation | None = None) -> None:
        """Write one HTML page about the rule, for a co-author who has no Python.

        It gives the data and their missing values, the events for each candidate term, the rule,
        its validation, a calculator, a methods paragraph, and the versions and the seed. It loads
        nothing from outside, and holds no training rows and no statistic of fewer than five of
        them. Where the rule itself needs one, a :class:`DisclosureWarning` says which.

        Parameters
        ----------
        path : str or Path
            An existing file is replaced whole, or not at all.
        validation : Validation, optional
            What this rule's :meth:`validate` returned. Without it none is run, and the page says
            that the rule has not been validated. Its plots need matplotlib.
        """
        page.write(self._with_signs(), self._training, path, validation)
