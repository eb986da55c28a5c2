"""What the summary of a fit says.

A function that is given ``notes`` appends to them what must be said below its table.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..errors import counted, listing
from ..estimators import Component, estimates
from ..fitting import Indicator, Record
from ..rule import Rule, write_count
from .frames import as_printed, largest
from .text_tables import Summary, TextTable
from .wording import describe_gain

#: A shortened summary shows no more halves than this.
_MOST_HALVES = 4


def number(value: float) -> str:
    """Write four decimals, or four digits where those would mislead."""
    if np.isnan(value):
        return ""
    if value == 0:
        return "0"
    return f"{value:.4f}" if 1e-3 <= abs(value) < 1e5 else f"{value:.3e}"


def target_name(rule: Rule) -> str:
    """Name the target as the formula does, unless there are labels."""
    return rule.words.target if rule.labels else rule.target.name


def _yes_or_no(holds: object) -> str:
    return "yes" if holds else "no"


def _header(record: Record, selected: int) -> TextTable:
    rule = record.rule
    left = [
        ("Target:", target_name(rule)),
        rule.family.summary_line(rule.words.classes),
        ("Method:", f"{record.method_name} ({record.method.title})"),
        ("Loss, solver:", f"{rule.family.loss_name}, {record.solver}"),
        ("Random state:", str(record.random_state)),
    ]
    if record.events is None:
        pooled = {each.origin for each in record.indicators if each.pooled and each.origin >= 0}
        second_count = ("Auxiliaries:", str(len(pooled)))
    else:
        second_count = ("Events:", record.count_text("events"))
    right = [
        ("Rows with a target:", f"{record.nobs:,}"),
        second_count,
        ("Source-only rows:", record.count_text("nobs_source")),
        ("Dropped rows:", record.count_text("dropped")),
        ("Selected columns:", f"{selected:,} of {len(rule.names):,}"),
    ]
    rows = [[*on_left, *on_right] for on_left, on_right in zip(left, right, strict=True)]
    return TextTable(rows, None, "lllr")


def _half_cells(record: Record, half: int, component: Component) -> dict[str, str]:
    """Write one half's row, by its headers."""
    candidates = component.candidates
    return {
        "half": str(half) if len(record.estimate.components) > 1 else "all",
        "gamma": f"{component.gamma:.3f}",
        "k*": "None" if component.k_star is None else record.rule.names[component.k_star],
        "tied": f"{component.ties}/{len(candidates.columns)}" if candidates else "",
        "lambda_pool": number(component.lambda_pool),
        "lambda_cal": number(component.lambda_cal),
        "|w|": str(np.count_nonzero(component.w)),
        "|delta|": str(np.count_nonzero(component.delta)),
    }


def _irrelevant_headers(record: Record) -> set[str]:
    """Name the columns of the halves' table that mean nothing for this fit."""
    if record.method.chooses_k:
        return set()
    if any(component.w.any() for component in record.estimate.components):
        return {"k*"}
    return {"k*", "gamma", "|w|"}


def _halves(record: Record, most: int | None, notes: list[str]) -> TextTable:
    components = record.estimate.components
    shown = components if most is None else components[:_MOST_HALVES]
    if len(shown) < len(components):
        notes.append(
            f"The rule averages {len(components)} halves; the first {len(shown)} are shown."
        )
    if any(component.ties > 1 for component in shown):
        notes.append("Tied candidates for k* are one and the same rule; k* has the largest weight.")
    cells = [_half_cells(record, half, each) for half, each in enumerate(shown, start=1)]
    irrelevant = _irrelevant_headers(record)
    filled = [header for header in cells[0] if any(row[header] for row in cells)]
    headers = [header for header in filled if header not in irrelevant]
    rows = [[row[header] for header in headers] for row in cells]
    return TextTable(rows, headers, "l" + "r" * (len(headers) - 1))


def _borrowing_note(borrowing: estimates.Borrowing) -> str:
    return (
        f"Borrowed: {borrowing.share:.0%} of the score's variance is not explained by the same "
        f"method on the target alone. {describe_gain(borrowing)}"
    )


def _weights_by_shape(record: Record, notes: list[str]) -> TextTable:
    """Lay out each direction's weight in each shape of the covariates."""
    notes.append(
        "Directions were fitted to the covariates as they are, capped at their outer knots, and "
        "as ranks. The table has the weights; res.directions has the losses."
    )
    weights: dict[tuple[str, str], dict[str, float]] = {}
    for each in record.estimate.directions:
        weights.setdefault((each.outcomes, each.norm), {})[each.shape] = each.weight
    shapes = list(dict.fromkeys(each.shape for each in record.estimate.directions))
    rows = [
        [*name, *(f"{by_shape[shape]:.3f}" if shape in by_shape else "" for shape in shapes)]
        for name, by_shape in weights.items()
    ]
    return TextTable(rows, ["direction", "penalty", *shapes], "ll" + "r" * len(shapes))


def _directions(record: Record, notes: list[str]) -> TextTable:
    notes.append("The adaptive method is an extension in auxtrans; it is not in the paper.")
    if record.estimate.borrowing:
        notes.append(_borrowing_note(record.estimate.borrowing))
    if any(each.shape != estimates.STRAIGHT for each in record.estimate.directions):
        return _weights_by_shape(record, notes)
    rows = [
        [
            direction.outcomes,
            direction.norm,
            number(direction.penalty) if direction.penalty else "",
            f"{direction.heldout_loss:.4f}",
            f"{direction.weight:.3f}",
        ]
        for direction in record.estimate.directions
    ]
    return TextTable(rows, ["direction", "penalty", "lambda", "held-out loss", "weight"], "llrrr")


def _pooled_as(indicators: list[Indicator]) -> str:
    """List one outcome's events with a single sign, as in ``> 4, 5, 6``."""
    first, *others = indicators
    cut_points = [each.cut_text for each in others]
    return ", ".join([first.event, *cut_points])


def _auxiliary_cells(record: Record, row: int, origin: int) -> dict[str, str]:
    """Write one auxiliary's ``row``, by its headers. ``origin`` is its place in the formula."""
    estimate = record.estimate
    indicators = [each for each in record.indicators if each.origin == origin]
    rule = record.rule
    name = indicators[0].outcome
    cells = {
        "auxiliary": rule.words.outcome(name) if rule.labels else name,
        "pooled as": _pooled_as(indicators),
        "flipped": _yes_or_no(indicators[0].flipped),
        "rows": write_count(indicators[0].count, indicators[0].approximate),
    }
    if estimate.verdicts:
        cells["change"] = f"{estimate.verdicts.change[row]:.3f}"
        cells["noise"] = f"{estimate.verdicts.noise[row]:.3f}"
        cells["kept"] = _yes_or_no(estimate.verdicts.kept[row])
    if estimate.index_weights:
        cells["in index"] = f"{estimate.index_weights[origin]:.3f}"
    if estimate.helpful:
        cells["helpful"] = _yes_or_no(origin in estimate.helpful)
    return cells


def _auxiliaries(record: Record, most: int | None, notes: list[str]) -> TextTable | None:
    origins = sorted({each.origin for each in record.indicators if each.origin >= 0})
    if not origins:
        return None
    cells = [_auxiliary_cells(record, row, origin) for row, origin in enumerate(origins)]
    if most is not None and len(cells) > most:
        flipped = [row["auxiliary"] for row in cells[most:] if row["flipped"] == "yes"]
        aside = f" (flipped: {listing(flipped, 3)})" if flipped else ""
        notes.append(f"{len(cells) - most} more auxiliaries{aside} are in res.outcomes.")
    headers = list(cells[0])
    rows = [list(row.values()) for row in cells[:most]]
    return TextTable(rows, headers, "ll" + "r" * (len(headers) - 2))


def _sites(record: Record, notes: list[str]) -> TextTable | None:
    if not record.sites:
        return None
    notes.append(
        "Sites: 'withheld' counts design columns, and 'replaced' counts sums that would have shown "
        "a few patients. 'agreement' is a z statistic along the other sites' direction."
    )
    notes += [
        f"LEFT OUT: {listing(each.against)} at {each.name!r} runs against the other sites."
        for each in record.sites
        if each.against
    ]
    if private := [f"{each.name!r} ({each.epsilon:g})" for each in record.sites if each.epsilon]:
        notes.append(
            f"Private replies, with their epsilon: {', '.join(private)}. Their counts of rows have "
            "noise, and each was given less weight for its noise."
        )
    rows = [
        [
            site.name,
            f"{site.rows:,}",
            f"{len(site.outcomes)}",
            f"{site.withheld:,}",
            f"{site.replaced:,}",
            f"{site.agreement:.1f}",
        ]
        for site in record.sites
    ]
    headers = ["site", "rows", "outcomes used", "withheld", "replaced", "agreement"]
    return TextTable(rows, headers, "lrrrrr")


def coefficient_table(tidy: pd.DataFrame, most: int | None, notes: list[str]) -> TextTable:
    """Lay out the largest coefficients, and note if there are more."""
    selected = largest(tidy, None)
    intercept = tidy.iloc[:1]
    leading = selected.iloc[:most]
    shown = pd.concat([intercept, leading])
    if len(leading) < len(selected):
        notes.append(
            f"Shown: the {most} largest of {counted(len(selected), 'standardised coefficient')}; "
            "see tidy()."
        )
    values = shown[["estimate", "shared", "correction", "standardized"]].to_numpy()
    rows = [[term, *map(number, row)] for term, row in zip(shown["term"], values, strict=True)]
    return TextTable(rows, ["", "coef", "shared", "correction", "per sd"], "lrrrr")


def _notes_on_settings(record: Record) -> list[str]:
    """Say what the coefficients mean, and which options bear on them."""
    rule = record.rule
    settings = record.settings
    notes = []
    if rule.family.coefficients:
        unpenalised = settings.get("unpenalized")
        exception = ""
        if type(unpenalised) is int and unpenalised:  # a file may hold any label here
            exception = f", but for {counted(unpenalised, 'unpenalised column')}"
        notes.append(
            f"Coefficients are shrunken {rule.family.coefficients}{exception}. For intervals, use "
            "res.debiased()."
        )
    if rule.curves:
        notes.append(
            "A covariate marked (curve) bends. Its coefficient is the slope of a line that would "
            "spread the scores as far; res.curves and res.equation() give the curve itself."
        )
    if not rule.family.has_intercept:
        rest = "the levels' cuts are" if rule.baseline.points else "the baseline hazard is"
        notes.append(f"The intercept only centres the score; {rest} in res.baseline.")
    if rule.strata is not None:
        count = len(rule.strata.levels.values)
        notes.append(f"Each stratum of {rule.strata.name} has its own baseline ({count} in all).")
    if rule.offset is not None:
        offset = f"offset {rule.offset.name}" if rule.offset.replayable else "offset"
        notes.append(f"The score includes the {offset}.")
    if settings.get("l1_ratio", 1) != 1:
        notes.append(f"The penalty is an elastic net with l1_ratio={settings['l1_ratio']}.")
    if settings.get("lambda_rule") == "1se":
        notes.append("Tuned penalties follow the one-standard-error rule.")
    return notes


def summarise(record: Record, tidy: pd.DataFrame, most: int | None) -> Summary:
    """Build the summary, with at most ``most`` auxiliaries and coefficients."""
    notes = [] if record.estimate.converged else ["NOT CONVERGED: the rule may be inaccurate."]
    notes += record.cautions
    possible = [
        _header(record, selected=len(largest(tidy, None))),
        _directions(record, notes) if record.estimate.directions else _halves(record, most, notes),
        _auxiliaries(record, most, notes) if record.method.borrows else None,
        _sites(record, notes),
        coefficient_table(as_printed(tidy, record.rule), most, notes),
    ]
    tables = [table for table in possible if table is not None]
    notes += _notes_on_settings(record)
    notes += record.notes
    return Summary("Auxiliary Transfer Results", tables, notes)
