"""The plots of the validations, and of the rule's stability."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING

from ...rule import disclosure, is_withholding
from ...validation import MEASURES, stability_plots
from ..evidence import Evidence, titles
from ..gallery import ONE_COLUMN, WHOLE_PAGE, Gallery, on_axes
from ..markup import Html, joined, tag
from ..material import Material

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The plot of the columns' stability shows no more than this.
_MOST_COLUMNS = 15
#: The height of one row in a plot that has a row for each item, in inches.
_ROW_INCHES = 0.16


def _calibration(evidence: Evidence, name: str, of: str, gallery: Gallery) -> Iterator[Html]:
    family = evidence.family
    if "kaplan_meier" in family.plots and not evidence.is_clustered:
        curves = "Cumulative incidence" if evidence.words.competing else "Kaplan-Meier curves"
        yield gallery.figure(
            f"{curves}{of}",
            "Patients are grouped by their predicted risk, and a dot marks a group's mean "
            "prediction. The lines join the estimates at round times, so no step is one patient's.",
            on_axes(evidence.draw_kaplan_meier),
        )
    if cuts := evidence.cuts:
        shown = [level for level, measures in cuts.items() if measures is not None]
        yield gallery.figure(
            f"Calibration{of}",
            "The observed against the predicted share of patients at each level or higher. A well "
            "calibrated rule follows the diagonal.",
            on_axes(partial(evidence.draw_cuts, shown)),
        )
    elif "calibration" in family.plots:
        yield gallery.figure(
            f"Calibration{of}",
            f"Observed against predicted {family.mean_name}, with a 95% band. A well calibrated "
            "rule follows the diagonal. The bars show how the predictions are spread.",
            on_axes(lambda ax: evidence.validation.plot_calibration(ax=ax, label=name)),
        )


def _roc(shown: Mapping[str, Evidence], gallery: Gallery) -> Html:
    def draw(ax: Axes) -> None:
        for name, title in titles(shown).items():
            shown[name].validation.plot_roc(ax, label=title)
        ax.legend(frameon=False, loc="lower right", fontsize="small")

    description = "Sensitivity against 1 − specificity, with a 95% band. The diagonal is chance."
    return gallery.figure("ROC curve", description, on_axes(draw))


def _decision_curve(evidence: Evidence, name: str, of: str, gallery: Gallery) -> Html:
    thresholds = evidence.curve_thresholds() if evidence.gives_risks else []
    if len(thresholds) < 2:
        return Html()
    return gallery.figure(
        f"Decision curve{of}",
        "Net benefit against the threshold. The rule is of use where it lies above both treating "
        "everyone and treating no one.",
        on_axes(lambda ax: evidence.validation.plot_net_benefit(thresholds, ax, label=name)),
    )


def _forests(evidence: Evidence, of: str, gallery: Gallery) -> Iterator[Html]:
    measures = evidence.measures.index
    count = len(evidence.shown_clusters)
    for measure in (measures[0], *measures.intersection(["calibration_intercept"])):
        yield gallery.figure(
            f"{MEASURES[measure].title} in each cluster{of}",
            "The diamond is their mean by random effects, and the bar below it is where a new "
            "cluster's value should lie. A cluster with few patients or events is pooled, but not "
            "drawn.",
            on_axes(partial(evidence.draw_forest, measure)),
            (ONE_COLUMN, 1.2 + _ROW_INCHES * (count + 2)),
        )


def figures(material: Material) -> Html:
    """Draw each validation's plots. The ROC curves share one."""
    gallery = material.gallery
    shown = {name: each for name, each in material.evidence.items() if not each.is_withheld}
    of = {name: f" ({name})" if len(material.evidence) > 1 else "" for name in shown}
    # A curve of all the patients hides how clusters differ, so it is drawn only as a last resort.
    unclustered = {name: each for name, each in shown.items() if not each.is_clustered} or shown
    drawn: list[Html] = []
    for name, evidence in unclustered.items():
        drawn += _calibration(evidence, name, of[name], gallery)
    if shown and "roc" in material.record.rule.family.plots:
        drawn.append(_roc(unclustered, gallery))
    drawn += [_decision_curve(each, name, of[name], gallery) for name, each in unclustered.items()]
    for name, evidence in shown.items():
        if evidence.is_clustered:
            drawn += _forests(evidence, of[name], gallery)
    return (
        joined([tag("h3", "Plots"), tag("div", *drawn, class_="figures")]) if any(drawn) else Html()
    )


def stability(material: Material) -> Html:
    """Say how far bootstrap refits differ, and draw it, but for the columns of few patients."""
    found = material.stability
    if found is None:
        return Html()
    rule = material.record.rule
    names = zip(
        rule.names,
        disclosure.for_sharing(rule, rule.coefficients != 0).names,
        rule.summary.rare,
        strict=True,
    )
    withheld = [name for name, shared_name, rare in names if rare or name != shared_name]
    terms = found.terms.drop(withheld) if is_withholding() else found.terms
    drawn = []
    if "movement" in rule.family.plots:
        drawn.append(
            material.gallery.figure(
                "Stability of the predictions",
                f"The range of a patient's predicted {rule.family.mean_name} over the refits, "
                "averaged over similar patients.",
                on_axes(lambda ax: found.plot("patients", ax=ax)),
            )
        )
    if count := min(int((terms["selected"] > 0).sum()), _MOST_COLUMNS):
        drawn.append(
            material.gallery.figure(
                "Stability of the terms",
                "How often the refits chose each of the leading columns; or, if they nearly "
                "always did, how its coefficient varied.",
                on_axes(
                    partial(stability_plots.terms, terms, rule, _MOST_COLUMNS, "bootstrap refits")
                ),
                (WHOLE_PAGE, 1.0 + _ROW_INCHES * count),
            )
        )
    return joined(
        [tag("h3", "Stability"), tag("p", found.sentence), tag("div", *drawn, class_="figures")]
    )
