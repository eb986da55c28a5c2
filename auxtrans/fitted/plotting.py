"""A fit's plots."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..errors import check_count
from ..results import plots
from .describing import Describing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plotting(Describing):
    """Plots. Each takes the axes to draw on, and returns them."""

    def plot_coefficients(self, max_terms: int = 20, ax: Axes | None = None) -> Axes:
        """Draw the largest standardised coefficients, split into shared part and correction.

        Parameters
        ----------
        max_terms : int
            How many to draw.
        ax : Axes, optional
            Where to draw. Every plot takes this, and returns the axes that it drew on.
        """
        check_count("max_terms", max_terms, 1)
        return plots.coefficients(self.tidy(), max_terms, ax)

    def plot_cv(self, ax: Axes | None = None) -> Axes:
        """Draw each tuned step's held-out loss, less its minimum, against the penalty."""
        return plots.cross_validation(self.cv_results, ax)

    def plot_candidates(self, ax: Axes | None = None) -> Axes:
        """Draw the other half's loss for each candidate k."""
        return plots.candidates(self.candidates, ax)

    def plot_roc(self, data: Any, endog: Any = None, ax: Axes | None = None) -> Axes:
        """Draw the ROC curve on new rows; ``data`` and ``endog`` are as in :meth:`evaluate`."""
        self._require_classes("A ROC curve needs", "Use plot_calibration.")
        rows = self._scored(data, endog)
        return plots.roc(rows.y > 0, rows.score, self.method, ax)

    def plot_calibration(
        self, data: Any, endog: Any = None, bins: int = 10, ax: Axes | None = None
    ) -> Axes:
        """Draw observed against predicted risk on new rows, in ``bins`` groups of equal size."""
        self._require_likelihood("A calibration plot needs", "Use plot_roc.")
        check_count("bins", bins, 2)
        rows, family = self._scored(data, endog), self._rule.family
        if not family.binary:
            return plots.observed_means(rows.y, family.mean(rows.score), bins, self.method, ax)
        return plots.calibration(rows.y > 0, rows.score, bins, self.method, ax)
