"""The page's account of the validation."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from ...rule import count_limit
from ...validation import CUT_MEASURES, ENOUGH_CLUSTERS, FEW_IN_CLASS, MEASURES, cautions_on_pooling
from ..count_suppression import SUPPRESSED, shareable_notes
from ..evidence import Evidence, titles
from ..markup import Html, alert, joined, note, table, tag
from ..material import Material
from ..term_counts import TermCounter
from .figures import figures, stability

_WITH_LIMITS = ["estimate", "lower", "upper"]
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


def _in_one_cell(with_limits: Iterable[float], style: str = "") -> Html:
    """Write an estimate with its interval. It reads as well once it is pasted, with no styles."""
    value, interval = _estimate(with_limits, style)
    return joined([value, " ", tag("small", f"({interval})")]) if interval else joined([value])


def _has_a_small_class(evidence: Evidence) -> bool:
    return evidence.family.has_an_event and evidence.smaller_class < FEW_IN_CLASS


def _chance_cautions(evidence: Evidence) -> Iterator[str]:
    """Set the rule beside one that predicts nothing, which a loss alone does not do."""
    found = evidence.against_chance
    if found is None or np.isnan(found["estimate"]):
        return
    measure = MEASURES[str(found.name)]
    if found.name != evidence.measures.index[0]:
        value, interval = _estimate(found[_WITH_LIMITS])
        limits = f" ({interval})" if interval else ""
        yield f"{measure.title}, the share explained, was {value}{limits}."
    if found["upper"] < measure.chance and not evidence.scheme.internal:
        rival = "chance" if measure.scale == "logit" else "these patients' own mean"
        yield f"The rule did worse than {rival}. Check that these data are coded as in training."
    elif found["lower"] <= measure.chance:
        if evidence.is_clustered and len(evidence.clusters) < ENOUGH_CLUSTERS:
            yield "The interval of the mean of so few clusters includes chance."
        else:
            yield "These data do not show that the rule predicts better than chance."


def _calibration_intercepts(evidence: Evidence) -> list[pd.Series]:
    """Give the one intercept with its limits, or those of an ordered target's cuts."""
    tables = [evidence.complete_measures]
    if not evidence.is_clustered:
        tables += [each for each in evidence.cuts.values() if each is not None]
    name = "calibration_intercept"
    return [each.loc[name] for each in tables if name in each.index]


def _calibration_cautions(evidence: Evidence) -> Iterator[str]:
    measures = evidence.complete_measures
    if shifts := _calibration_intercepts(evidence):
        if all(each["upper"] < 0 for each in shifts):
            yield "On average its predictions were too high."
        elif all(each["lower"] > 0 for each in shifts):
            yield "On average its predictions were too low."
    if "calibration_slope" in measures.index and not evidence.slope_cautions:
        slope = measures.loc["calibration_slope"]
        if slope["lower"] > 1:
            yield "Its predictions differed too little between patients."
        elif 0 < slope["upper"] < 1:
            yield "Its predictions differed too much between patients."


def _headline_cautions(evidence: Evidence) -> Iterator[str]:
    """Say what a reader of the leading measure alone would miss."""
    first = evidence.measures.iloc[0]
    if evidence.is_clustered and first["clusters"] < len(evidence.clusters):
        yield f"It is defined in only {first['clusters']:.0f} of them."
    yield from _chance_cautions(evidence)
    yield from _calibration_cautions(evidence)
    if _has_a_small_class(evidence):
        yield (
            f"So few patients had the event{evidence.by_horizon}, or were free of it, that the "
            "intervals are rough."
        )


def _too_few(evidence: Evidence) -> str:
    return f"too few patients or events{evidence.by_horizon}"


def _headline_of(evidence: Evidence, name: str) -> Html:
    if evidence.scheme.seen == "all":
        return alert(
            name, "This rule was tested only on its own training patients, which flatters it."
        )
    if evidence.is_withheld:
        return alert(name, f"This rule's validation rests on {_too_few(evidence)} to report.")
    first = evidence.measures.iloc[0]
    value, interval = _estimate(first[_WITH_LIMITS])
    measure = MEASURES[str(first.name)]
    return tag(
        "p",
        f"{name}{measure.title} ",
        tag("strong", value),
        f" (95% interval {interval})" if interval else "",
        f", from {evidence.scheme.description}.",
        *(f" {each}" for each in _headline_cautions(evidence)),
    )


def headline(evidence: Mapping[str, Evidence]) -> Html:
    """Say at the top of the page how far the rule has been tested."""
    if not evidence:
        return alert("This rule has not been validated.")
    return joined(
        _headline_of(each, f"{name}: " if len(evidence) > 1 else "")
        for name, each in evidence.items()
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


def _subgroups(evidence: Evidence, of: str, counter: TermCounter | None) -> Html:
    """Tabulate the leading measure, and those of calibration, in each subgroup."""
    if evidence.subgroup_name is None:
        return Html()
    measures = list(evidence.measures.index)
    with_events = evidence.family.has_an_event
    chosen = [measures[0], *(each for each in measures if each.startswith("calibration"))]
    headers = [evidence.words.outcome(evidence.subgroup_name), "Patients"]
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
                row.append(_in_one_cell(found.loc[each]))
        rows.append(row)
    align = "l" + "r" * (len(headers) - 1)
    return table(headers, rows, align, f"Performance in subgroups{of}, with 95% intervals.")


def _threshold_table(evidence: Evidence, thresholds: list[float], of: str) -> Html:
    shares = evidence.validation.thresholds(thresholds, intervals=True)
    benefit = evidence.validation.net_benefit(thresholds, intervals=True)
    rows = []
    for threshold in thresholds:
        row = [f"{100 * threshold:g}%"]
        for name in _SHARES:
            share = shares.loc[threshold, [name, f"{name}_lower", f"{name}_upper"]]
            row.append(_in_one_cell(share, style=".0%"))
        row.append(_in_one_cell(benefit.loc[threshold, ["rule", "lower", "upper"]], style="z.3f"))
        row.append(f"{benefit.loc[threshold, 'treat_all']:z.3f}")
        rows.append(row)
    headers = ["Threshold", *_SHARES.values(), "Net benefit", "If all treated"]
    return tag(
        "div",
        table(headers, rows, "r" * len(headers), f"Thresholds and net benefit{of}."),
        class_="stacked",
    )


def _decisions(evidence: Evidence, of: str) -> Html:
    if not evidence.gives_risks:
        return Html()
    thresholds, some_left_out = evidence.table_thresholds()
    parts = []
    if evidence.events_are_withheld:
        return note(
            "Thresholds are withheld, since they would show by how few patients these differ from "
            "others on this page."
        )
    remark = ""
    if thresholds:
        parts.append(_threshold_table(evidence, thresholds, of))
        remark += (
            "A patient is flagged if the risk is above the threshold. PPV and NPV are the "
            "predictive values, and 95% intervals are in brackets. Treating no one has a net "
            "benefit of 0."
        )
    if some_left_out:
        remark += (
            f" A threshold is left out if it would set apart fewer than {count_limit()} patients "
            "of one class."
        )
    return joined([*parts, note(remark)]) if remark else Html()


def _source(evidence: Evidence) -> Html:
    """Say which patients the figures are from."""
    validation = evidence.validation
    patients = evidence.patients
    if evidence.family.has_an_event and not evidence.events_are_withheld:
        patients += f", {evidence.events} of them with the event"
    source = "the training patients" if evidence.scheme.seen == "all" else validation.description
    text = f"These figures are from {source}. They rest on {patients}."
    if validation.horizon is not None:
        text += (
            " The concordance and the calibration slope are of the score over all of follow-up. "
            f"The others are of the risk{evidence.by_horizon}, and allow for censoring."
        )
    return tag("p", text)


def _cuts(evidence: Evidence, of: str) -> Html:
    """Tabulate how well an ordered target's rule predicts each level or a higher one."""
    rows = []
    names = map(str, (evidence.words.classes or ())[1:])
    for level, measures in zip(names, evidence.cuts.values(), strict=False):
        if measures is None:
            rows.append([level, *[SUPPRESSED] * len(CUT_MEASURES)])
        else:
            rows.append([level, *(_in_one_cell(measures.loc[each]) for each in CUT_MEASURES)])
    if not rows:
        return Html()
    headers = ["This level or higher", *(MEASURES[each].title for each in CUT_MEASURES)]
    return table(headers, rows, "l" + "r" * len(CUT_MEASURES), f"Performance at each cut{of}.")


def _cautions(evidence: Evidence) -> list[str]:
    notes = shareable_notes(evidence.notes)
    if len(notes) < len(evidence.notes):
        notes.append("The validation has further notes, which quote the data; see its notes.")
    if _has_a_small_class(evidence):
        notes.append(
            f"Fewer than {FEW_IN_CLASS} patients had the event{evidence.by_horizon}, or were free "
            "of it, so the intervals are rough."
        )
    return notes + evidence.slope_cautions


def _overall_table(evidence: Evidence) -> Html:
    rows = [
        [MEASURES[name].title, *_estimate(row[_WITH_LIMITS]), MEASURES[name].ideal]
        for name, row in evidence.measures.iterrows()
    ]
    return table(["Measure", "Estimate", "95% interval", "Ideal"], rows, "lrrr", "Performance.")


def _side_by_side(evidence: Mapping[str, Evidence]) -> Html:
    rows = []
    for name in next(iter(evidence.values())).family.validated:
        cells = [
            SUPPRESSED if each.is_withheld else _in_one_cell(each.measures.loc[name, _WITH_LIMITS])
            for each in evidence.values()
        ]
        rows.append([MEASURES[name].title, *cells, MEASURES[name].ideal])
    headers = ["Measure", *titles(evidence).values(), "Ideal"]
    caption = "Performance in each validation, with 95% intervals."
    if any(each.is_clustered for each in evidence.values()):
        caption += " Clusters that were held out in turn are pooled by random effects."
    return tag(
        "div",
        table(headers, rows, "l" + "r" * (len(evidence) + 1), caption),
        class_="stacked",
    )


def _heterogeneity(evidence: Evidence, of: str) -> Html:
    rows = []
    for name, row in evidence.measures.iterrows():
        _, for_new = _estimate(row[["estimate", "prediction_lower", "prediction_upper"]])
        i2 = "" if np.isnan(row["i2"]) else f"{row['i2']:.0%}"
        rows.append(
            [
                MEASURES[name].title,
                _in_one_cell(row[_WITH_LIMITS]),
                i2,
                for_new,
                f"{row['clusters']:.0f}",
            ]
        )
    headers = ["Measure", "Pooled (95% interval)", "I²", "95% prediction interval", "Clusters"]
    remark = (
        "I² is the share of the clusters' differences that is beyond chance. The prediction "
        "interval is for the true value in a new cluster."
    )
    return joined(
        [
            table(
                headers, rows, "lrrrr", f"Performance across the clusters{of}, by random effects."
            ),
            note(remark),
            *map(alert, cautions_on_pooling(evidence.measures, evidence.clusters)),
        ]
    )


def _details(material: Material, name: str) -> Html:
    """Give what belongs to one validation alone."""
    evidence = material.evidence[name]
    is_alone = len(material.evidence) == 1
    of = "" if is_alone else f" ({name})"
    parts = [Html() if is_alone else tag("h3", name), _source(evidence)]
    if evidence.is_withheld:
        return joined(
            [*parts, alert(f"They are withheld, since they rest on {_too_few(evidence)}.")]
        )
    if evidence.is_clustered:
        parts.append(_heterogeneity(evidence, of))
    elif is_alone:
        parts.append(_overall_table(evidence))
    parts += map(alert, _cautions(evidence))
    pools_patients = is_alone or not evidence.is_clustered
    if pools_patients:
        parts.append(_cuts(evidence, of))
    parts.append(_subgroups(evidence, of, material.counter))
    if pools_patients:
        parts.append(_decisions(evidence, of))
    return joined(parts)


def performance(material: Material) -> Html:
    """Give the measures, the subgroups, the thresholds, the plots and the stability."""
    evidence = material.evidence
    if not evidence:
        return joined([_not_validated(material.training is not None), stability(material)])
    parts = [_side_by_side(evidence)] if len(evidence) > 1 else []
    parts += [_details(material, name) for name in evidence]
    return joined([*parts, figures(material), stability(material)])
