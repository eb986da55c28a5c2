"""A validation's plots, as images inside the page. They never pass through pyplot."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from ...errors import AuxTransWarning, warn
from ...validation import plots
from ..evidence import Evidence
from ..markup import Html, note, tag

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_COLUMNS = 15
_INCHES = 4.4
_DOTS_PER_INCH = 170


def _plots(evidence: Evidence) -> Iterator[tuple[str, str, Callable[[Axes], object]]]:
    """Give the title, the description and the drawing of each plot that this rule can have."""
    validation = evidence.validation
    family = evidence.family
    what = family.mean_name
    if "calibration" in family.plots:
        yield (
            "Calibration",
            f"Observed against predicted {what}, with a 95% band. A well calibrated rule follows "
            "the diagonal. The bars show how the predictions are spread.",
            lambda ax: validation.plot_calibration(ax=ax),
        )
    if "roc" in family.plots:
        yield (
            "ROC curve",
            "Sensitivity against 1 − specificity, with a 95% band. The diagonal is chance.",
            validation.plot_roc,
        )
    if evidence.gives_risks:
        thresholds = evidence.thresholds(100, evidence.thresholds(9)[0])[0]
        if len(thresholds) > 1:
            yield (
                "Decision curve",
                "Net benefit against the threshold. The rule is of use where it lies above both "
                "treating everyone and treating no one.",
                lambda ax: validation.plot_net_benefit(thresholds, ax),
            )
    if (stability := evidence.stability) is None:
        return
    if "selection" in family.plots and len(terms := evidence.selection()):
        yield (
            "Stability of the columns",
            "The share of refits that chose each of the most often chosen columns, by its sign.",
            lambda ax: _selection(terms, ax),
        )
    if "movement" in family.plots:
        yield (
            "Stability of the predictions",
            f"The range of a patient's predicted {what} over the refits, averaged over similar "
            f"patients. {stability.sentence}",
            lambda ax: validation.plot_stability("patients", ax=ax),
        )


def _selection(terms: object, ax: Axes) -> None:
    plots.selection(terms, _MOST_COLUMNS, ax)
    # Long names leave the axes narrow, so the legend hangs from their right-hand end.
    ax.tick_params(axis="y", labelsize=8)
    ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), fontsize=9)


def figures(evidence: Evidence) -> Html:
    """Draw the plots; without matplotlib, warn and say so on the page."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        warn(
            "The report has no plots, because matplotlib is not installed. Run `pip install "
            "matplotlib`, or install auxtrans with its 'plot' extra, and write it again.",
            AuxTransWarning,
        )
        return note("There are no plots, because matplotlib was not installed.")
    drawn = []
    for title, description, draw in _plots(evidence):
        figure = Figure((_INCHES, _INCHES), layout="constrained")
        image = io.BytesIO()
        ax = figure.subplots()
        ax.spines[["top", "right"]].set_visible(False)
        draw(ax)
        figure.savefig(image, format="png", dpi=_DOTS_PER_INCH)
        source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
        caption = tag("figcaption", tag("strong", f"{title}. "), description)
        drawn.append(tag("figure", tag("img", src=source, alt=f"{title}. {description}"), caption))
    return tag("div", *drawn, class_="figures")
