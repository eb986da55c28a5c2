"""The page's account of the validation."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...rule import FEWEST_ROWS
from ...validation import MEASURES
from ..counts import WITHHELD, shareable_notes, shown, some
from ..evidence import Evidence
from ..markup import Html, alert, joined, note, table, tag
from .figures import figures

_SHARES = {
    "flagged": "Flagged",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "ppv": "PPV",
    "npv": "NPV",
}


def _estimate(found: Iterable[float], style: str = "") -> tuple[str, str]:
    """Write an estimate and its interval."""
    estimate, lower, upper = found
    if np.isnan(estimate):
        return "undefined", ""
    size = np.nanmax(np.abs([estimate, lower, upper]))
    style = style or ("z.3f" if 0.01 <= size < 1e4 else "z.3g")
    interval = "" if np.isnan(lower + upper) else f"{lower:{style}} to {upper:{style}}"
    return f"{estimate:{style}}", interval


def _stacked(found: Iterable[float], style: str = "") -> Html:
    value, interval = _estimate(found, style)
    return joined([value, tag("small", interval)])


def headline(evidence: Evidence | None) -> Html:
    """Say at the top of the page how far the rule has been tested."""
    if evidence is None:
        return alert("This rule has not been validated.")
    if evidence.flattered:
        return alert("This rule was tested only on its own training patients, which flatters it.")
    if evidence.total.thin[0]:
        return alert("This rule was validated on too few patients or events to report.")
    measures = evidence.validation.table(overall=True)
    value, interval = _estimate(measures.iloc[0])
    return tag(
        "p",
        f"{MEASURES[measures.index[0]].title}: ",
        tag("strong", value),
        f" (95% interval {interval})" * bool(interval),
        f", from {evidence.scheme.description}.",
    )


def _not_validated(has_rows: bool) -> Html:
    how = "cross-validate it, or pass other patients to validate()"
    call = "res.validate()" if has_rows else "res.validate(new_patients)"
    return joined(
        [
            alert("This rule has not been validated, so how well it predicts is not known."),
            tag(
                "p",
                f"To find out, {how if has_rows else 'apply it to other patients'}, and write this "
                "page again:",
            ),
            tag("pre", f'res.report("report.html", validation={call})'),
        ]
    )


def _subgroups(evidence: Evidence, measures: list[str]) -> Html:
    if (name := evidence.subgroup_name) is None:
        return Html()
    counts = ["Patients", "Events"] if evidence.family.has_classes else ["Patients"]
    chosen = [measures[0], *(each for each in measures if each.startswith("calibration"))]
    rows = [
        [
            level,
            *(patients, events)[: len(counts)],
            *(WITHHELD if found is None else _stacked(found.loc[each]) for each in chosen),
        ]
        for level, patients, events, found in evidence.subgroups()
    ]
    headers = [name, *counts, *(MEASURES[each].title for each in chosen)]
    return joined([tag("h3", "Subgroups"), table(headers, rows, "l" + "r" * (len(headers) - 1))])


def _decisions(evidence: Evidence) -> Html:
    if not evidence.gives_risks:
        return Html()
    thresholds, passed_over = evidence.thresholds(9)
    remark = (
        "A patient is flagged if the risk is above the threshold. PPV and NPV are the predictive "
        "values, and the small figures are 95% intervals. Treating no one has a net benefit of 0."
    ) * bool(thresholds)
    remark += (
        f" A threshold is left out if it would set apart fewer than {FEWEST_ROWS} patients of one "
        "class."
    ) * passed_over
    heading = tag("h3", "Thresholds and net benefit")
    if not thresholds:
        return joined([heading, note(remark)])
    shares = evidence.validation.thresholds(thresholds, intervals=True)
    benefit = evidence.validation.net_benefit(thresholds, intervals=True)
    rows = [
        [
            f"{100 * at:g}%",
            *(
                _stacked(shares.loc[at, [name, f"{name}_lower", f"{name}_upper"]], style=".0%")
                for name in _SHARES
            ),
            _stacked(benefit.loc[at, ["rule", "lower", "upper"]], style="z.3f"),
            f"{benefit.loc[at, 'treat_all']:z.3f}",
        ]
        for at in thresholds
    ]
    headers = ["Threshold", *_SHARES.values(), "Net benefit", "If all treated"]
    return joined([heading, table(headers, rows, "r" * len(headers)), note(remark)])


def performance(evidence: Evidence | None, has_rows: bool) -> Html:
    """Give the measures, the subgroups, the thresholds and the plots."""
    if evidence is None:
        return _not_validated(has_rows)
    validation = evidence.validation
    total = evidence.total
    patients = some(validation.nobs, "patient")
    if evidence.family.has_classes:
        patients += f", {shown(int(total.events[0]), int(total.patients[0]))} with the event"
    source = "the training patients" if evidence.flattered else validation.description
    lead = tag("p", f"These figures are from {source} ({patients}).")
    if total.thin[0]:
        return joined([lead, alert("They are withheld, since they rest on too few patients.")])
    notes = shareable_notes(validation.notes)
    if len(notes) < len(validation.notes):
        notes.append("The validation has further notes, which quote the data; see its notes.")
    if evidence.family.has_classes and total.sides.min() < 20:
        notes.append("One class has fewer than 20 patients, so the intervals are rough.")
    measures = validation.table(overall=True)
    rows = [
        [MEASURES[name].title, *_estimate(row), MEASURES[name].ideal]
        for name, row in measures.iterrows()
    ]
    return joined(
        [
            lead,
            table(["Measure", "Estimate", "95% interval", "Ideal"], rows, "lrrr"),
            *map(alert, notes),
            _subgroups(evidence, list(measures.index)),
            _decisions(evidence),
            tag("h3", "Plots"),
            figures(evidence),
        ]
    )
