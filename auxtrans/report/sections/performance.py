"""The page's account of the validation."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...rule import FEWEST_ROWS
from ...validation import CUT_MEASURES, FEW_IN_CLASS, MEASURES
from ..count_suppression import SUPPRESSED, shareable_notes
from ..evidence import Evidence
from ..markup import Html, alert, joined, note, table, tag
from ..term_counts import TermCounter
from .figures import figures

_SHARES = {
    "flagged": "Flagged",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "ppv": "PPV",
    "npv": "NPV",
}


def _estimate(with_limits: Iterable[float], style: str = "") -> tuple[str, str]:
    """Write an estimate and its interval. The default ``style`` depends on their size."""
    estimate, lower, upper = with_limits
    if np.isnan(estimate):
        return "undefined", ""
    if not style:
        size = np.nanmax(np.abs([estimate, lower, upper]))
        style = "z.3f" if 0.01 <= size < 1e4 else "z.3g"
    interval = "" if np.isnan(lower + upper) else f"{lower:{style}} to {upper:{style}}"
    return f"{estimate:{style}}", interval


def _stacked(with_limits: Iterable[float], style: str = "") -> Html:
    """Write an estimate with its interval below it, for one cell of a table."""
    value, interval = _estimate(with_limits, style)
    return joined([value, tag("small", interval)])


def headline(evidence: Evidence | None) -> Html:
    """Say at the top of the page how far the rule has been tested."""
    if evidence is None:
        return alert("This rule has not been validated.")
    if evidence.flattered:
        return alert("This rule was tested only on its own training patients, which flatters it.")
    if evidence.is_withheld:
        return alert("This rule's validation rests on too few patients or events to report.")
    measures = evidence.validation.table(overall=True)
    value, interval = _estimate(measures.iloc[0])
    return tag(
        "p",
        f"{MEASURES[measures.index[0]].title}: ",
        tag("strong", value),
        f" (95% interval {interval})" if interval else "",
        f", from {evidence.scheme.description}.",
    )


def _not_validated(has_rows: bool) -> Html:
    if has_rows:
        how = "cross-validate it, or pass other patients to validate()"
        call = "res.validate()"
    else:
        how = "apply it to other patients"
        call = "res.validate(new_patients)"
    return joined(
        [
            alert("This rule has not been validated, so how well it predicts is not known."),
            tag("p", f"To find out, {how}, and write this page again:"),
            tag("pre", f'res.report("report.html", validation={call})'),
        ]
    )


def _subgroups(evidence: Evidence, measures: list[str], counter: TermCounter | None) -> Html:
    """Tabulate the leading measure, and those of calibration, in each subgroup."""
    if evidence.subgroup_name is None:
        return Html()
    with_events = evidence.family.has_an_event
    chosen = [measures[0], *(each for each in measures if each.startswith("calibration"))]
    headers = [evidence.subgroup_name, "Patients"]
    if with_events:
        headers.append("Events")
    headers += [MEASURES[each].title for each in chosen]
    rows = []
    for subgroup in evidence.subgroups(counter):
        row = [subgroup.name, subgroup.patients]
        if with_events:
            row.append(subgroup.events)
        found = subgroup.measures
        for each in chosen:
            if found is None or each not in found.index:
                row.append(SUPPRESSED)
            else:
                row.append(_stacked(found.loc[each]))
        rows.append(row)
    align = "l" + "r" * (len(headers) - 1)
    return joined([tag("h3", "Subgroups"), table(headers, rows, align)])


def _threshold_table(evidence: Evidence, thresholds: list[float]) -> Html:
    shares = evidence.validation.thresholds(thresholds, intervals=True)
    benefit = evidence.validation.net_benefit(thresholds, intervals=True)
    rows = []
    for threshold in thresholds:
        row = [f"{100 * threshold:g}%"]
        for name in _SHARES:
            share = shares.loc[threshold, [name, f"{name}_lower", f"{name}_upper"]]
            row.append(_stacked(share, style=".0%"))
        row.append(_stacked(benefit.loc[threshold, ["rule", "lower", "upper"]], style="z.3f"))
        row.append(f"{benefit.loc[threshold, 'treat_all']:z.3f}")
        rows.append(row)
    headers = ["Threshold", *_SHARES.values(), "Net benefit", "If all treated"]
    return table(headers, rows, "r" * len(headers))


def _decisions(evidence: Evidence) -> Html:
    if not evidence.gives_risks:
        return Html()
    thresholds, some_left_out = evidence.table_thresholds()
    parts = [tag("h3", "Thresholds and net benefit")]
    if evidence.events_are_withheld:
        reason = "They are withheld, since they would show by how few patients training differs."
        return joined([*parts, note(reason)])
    remark = ""
    if thresholds:
        parts.append(_threshold_table(evidence, thresholds))
        remark += (
            "A patient is flagged if the risk is above the threshold. PPV and NPV are the "
            "predictive values, and the small figures are 95% intervals. Treating no one has a net "
            "benefit of 0."
        )
    if some_left_out:
        remark += (
            f" A threshold is left out if it would set apart fewer than {FEWEST_ROWS} patients of "
            "one class."
        )
    return joined([*parts, note(remark)])


def _source(evidence: Evidence) -> Html:
    """Say which patients the figures are from."""
    validation = evidence.validation
    patients = evidence.patients
    if evidence.family.has_an_event and not evidence.events_are_withheld:
        patients += f", {evidence.events} with the event"
    source = "the training patients" if evidence.flattered else validation.description
    text = f"These figures are from {source} ({patients})."
    if validation.horizon is not None:
        text += (
            " The concordance and the calibration slope are of the score over all of follow-up. "
            f"The others are of the risk by the time {validation.horizon:g}, and allow for "
            "censoring."
        )
    return tag("p", text)


def _cuts(evidence: Evidence) -> Html:
    """Tabulate how well an ordered target's rule predicts each level or a higher one."""
    rows = []
    for level, measures in evidence.cuts.items():
        if measures is None:
            rows.append([level, *[SUPPRESSED] * len(CUT_MEASURES)])
        else:
            rows.append([level, *(_stacked(measures.loc[each]) for each in CUT_MEASURES)])
    if not rows:
        return Html()
    headers = ["This level or higher", *(MEASURES[each].title for each in CUT_MEASURES)]
    return joined([tag("h3", "Each cut"), table(headers, rows, "l" + "r" * len(CUT_MEASURES))])


def _cautions(evidence: Evidence) -> list[str]:
    notes = shareable_notes(evidence.notes)
    if len(notes) < len(evidence.validation.notes):
        notes.append("The validation has further notes, which quote the data; see its notes.")
    if evidence.family.has_an_event and evidence.smaller_class < FEW_IN_CLASS:
        notes.append(
            f"One class has fewer than {FEW_IN_CLASS} patients, so the intervals are rough."
        )
    return notes


def _overall_table(measures: pd.DataFrame) -> Html:
    rows = [
        [MEASURES[name].title, *_estimate(row), MEASURES[name].ideal]
        for name, row in measures.iterrows()
    ]
    return table(["Measure", "Estimate", "95% interval", "Ideal"], rows, "lrrr")


def performance(evidence: Evidence | None, has_rows: bool, counter: TermCounter | None) -> Html:
    """Give the measures, the subgroups, the thresholds and the plots."""
    if evidence is None:
        return _not_validated(has_rows)
    lead = _source(evidence)
    if evidence.is_withheld:
        return joined([lead, alert("They are withheld, since they rest on too few patients.")])
    cautions = _cautions(evidence)
    measures = evidence.validation.table(overall=True)
    return joined(
        [
            lead,
            _overall_table(measures),
            *map(alert, cautions),
            _cuts(evidence),
            _subgroups(evidence, list(measures.index), counter),
            _decisions(evidence),
            tag("h3", "Plots"),
            figures(evidence),
        ]
    )
