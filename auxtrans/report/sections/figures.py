"""A validation's plots, as images inside the page. They never pass through pyplot."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from ...errors import AuxTransWarning, warn
from ...validation import plots
from ..evidence import Evidence
from ..markup import Html, note, tag

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The plot of the columns' stability shows no more than this.
_MOST_COLUMNS = 15
_INCHES = 4.4
_DOTS_PER_INCH = 170


class _CaptionedPlot(NamedTuple):
    """A plot that is yet to be drawn, and its caption."""

    title: str
    description: str
    draw: Callable[[Axes], object]


def _performance_plots(evidence: Evidence) -> Iterator[_CaptionedPlot]:
    validation = evidence.validation
    family = evidence.family
    if "kaplan_meier" in family.plots:
        yield _CaptionedPlot(
            "Kaplan-Meier curves",
            "Patients are grouped by their predicted risk, and a dot marks a group's mean "
            "prediction. The lines join the estimates at round times, so no step is one patient's.",
            evidence.draw_kaplan_meier,
        )
    if cuts := evidence.cuts:
        shown = [level for level, measures in cuts.items() if measures is not None]
        yield _CaptionedPlot(
            "Calibration",
            "The observed against the predicted share of patients at each level or higher. A well "
            "calibrated rule follows the diagonal.",
            lambda ax: evidence.draw_cuts(shown, ax),
        )
    elif "calibration" in family.plots:
        yield _CaptionedPlot(
            "Calibration",
            f"Observed against predicted {family.mean_name}, with a 95% band. A well calibrated "
            "rule follows the diagonal. The bars show how the predictions are spread.",
            lambda ax: validation.plot_calibration(ax=ax),
        )
    if "roc" in family.plots:
        yield _CaptionedPlot(
            "ROC curve",
            "Sensitivity against 1 − specificity, with a 95% band. The diagonal is chance.",
            validation.plot_roc,
        )
    if evidence.gives_risks:
        thresholds = evidence.curve_thresholds()
        if len(thresholds) > 1:
            yield _CaptionedPlot(
                "Decision curve",
                "Net benefit against the threshold. The rule is of use where it lies above both "
                "treating everyone and treating no one.",
                lambda ax: validation.plot_net_benefit(thresholds, ax),
            )


def _stability_plots(evidence: Evidence) -> Iterator[_CaptionedPlot]:
    family = evidence.family
    if evidence.stability is None:
        return
    if "selection" in family.plots:
        terms = evidence.selection()
        if len(terms):
            yield _CaptionedPlot(
                "Stability of the columns",
                "The share of refits that chose each of the most often chosen columns, by its "
                "sign.",
                lambda ax: _selection(terms, ax),
            )
    if "movement" in family.plots:
        yield _CaptionedPlot(
            "Stability of the predictions",
            f"The range of a patient's predicted {family.mean_name} over the refits, averaged over "
            f"similar patients. {evidence.stability.sentence}",
            lambda ax: evidence.validation.plot_stability("patients", ax=ax),
        )


def _selection(terms: object, ax: Axes) -> None:
    plots.selection(terms, _MOST_COLUMNS, ax)
    # Long names leave the axes narrow, so the legend hangs from their right-hand end.
    ax.tick_params(axis="y", labelsize=8)
    ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), fontsize=9)


def _embedded(plot: _CaptionedPlot, figure: Figure) -> Html:
    """Draw a plot on an empty figure, and write it as an image with a caption."""
    ax = figure.subplots()
    ax.spines[["top", "right"]].set_visible(False)
    plot.draw(ax)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=_DOTS_PER_INCH)
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    image = tag("img", src=source, alt=f"{plot.title}. {plot.description}")
    caption = tag("figcaption", tag("strong", f"{plot.title}. "), plot.description)
    return tag("figure", image, caption)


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
    for plot in [*_performance_plots(evidence), *_stability_plots(evidence)]:
        figure = Figure((_INCHES, _INCHES), layout="constrained")
        drawn.append(_embedded(plot, figure))
    return tag("div", *drawn, class_="figures")
