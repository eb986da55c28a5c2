"""What the summary of a fit says."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..errors import counted, listing
from ..fitting import Record
from .frames import largest
from .text_tables import Summary, TextTable

_MOST_HALVES = 4


def number(value: float) -> str:
    """Write four decimals, or four digits where those would mislead."""
    if np.isnan(value):
        return ""
    return "0" if value == 0 else f"{value:.4f}" if 1e-3 <= abs(value) < 1e5 else f"{value:.3e}"


def _header(record: Record, selected: int) -> TextTable:
    rule = record.rule
    label, kind = rule.family.summary_line(rule.target.classes)
    left = {
        "Target:": rule.target.name,
        label: kind,
        "Method:": f"{record.method_name} ({record.method.title})",
        "Loss, solver:": f"{rule.family.loss_name}, {record.solver}",
        "Random state:": str(record.random_state),
    }
    pooled = len({each.origin for each in record.indicators if each.pooled} - {-1})
    right = {
        "Rows with a target:": f"{record.nobs:,}",
        **(
            {"Auxiliaries:": str(pooled)}
            if record.events is None
            else {"Events:": f"{record.events:,}"}
        ),
        "Source-only rows:": f"{record.nobs_source:,}",
        "Dropped rows:": f"{record.dropped:,}",
        "Selected columns:": f"{selected:,} of {len(rule.names):,}",
    }
    return TextTable(
        [[*a, *b] for a, b in zip(left.items(), right.items(), strict=True)], None, "lllr"
    )


def _halves(record: Record, most: int | None, notes: list[str]) -> TextTable:
    parts = record.estimate.components
    shown = parts if most is None else parts[:_MOST_HALVES]
    if len(shown) < len(parts):
        notes.append(f"The rule averages {len(parts)} halves; the first {len(shown)} are shown.")
    rows = [
        {
            "half": str(at + 1) if len(parts) > 1 else "all",
            "gamma": f"{part.gamma:.3f}",
            "k*": "None" if part.k_star is None else record.rule.names[part.k_star],
            "tied": f"{part.ties}/{len(part.candidates.columns)}" if part.candidates else "",
            "lambda_pool": number(part.lambda_pool),
            "lambda_cal": number(part.lambda_cal),
            "|w|": str(np.count_nonzero(part.w)),
            "|delta|": str(np.count_nonzero(part.delta)),
        }
        for at, part in enumerate(shown)
    ]
    hidden = set() if record.method.chooses_k else {"k*"}
    hidden |= set() if any(part.w.any() for part in parts) or not hidden else {"gamma", "|w|"}
    headers = [key for key in rows[0] if key not in hidden and any(row[key] for row in rows)]
    if any(part.ties > 1 for part in shown):
        notes.append("Tied candidates for k* are one and the same rule; k* has the largest weight.")
    return TextTable(
        [[row[key] for key in headers] for row in rows], headers, "l" + "r" * (len(headers) - 1)
    )


def _directions(record: Record, notes: list[str]) -> TextTable:
    notes.append("The adaptive method is an extension in auxtrans; it is not in the paper.")
    if found := record.estimate.borrowing:
        change = "lowered" if found.gain >= 0 else "raised"
        verdict = "so it was helpful" if found.helpful else "which does not show a gain"
        notes.append(
            f"Borrowed: {found.share:.0%} of the score's variance is not explained by the same "
            f"method on the target alone. Borrowing {change} the held-out loss by "
            f"{abs(found.gain):.3g} (standard error {found.se:.2g}), {verdict}."
        )
    rows = [
        [
            d.outcomes,
            d.norm,
            number(d.penalty or np.nan),
            f"{d.heldout_loss:.4f}",
            f"{d.weight:.3f}",
        ]
        for d in record.estimate.directions
    ]
    return TextTable(rows, ["direction", "penalty", "lambda", "held-out loss", "weight"], "llrrr")


def _auxiliaries(record: Record, most: int | None, notes: list[str]) -> TextTable | None:
    verdicts = record.estimate.verdicts
    helpful = record.estimate.helpful
    rows = []
    weights = record.estimate.index_weights
    for at, auxiliary in enumerate(sorted({each.origin for each in record.indicators} - {-1})):
        own = [each for each in record.indicators if each.origin == auxiliary]
        events = [own[0].event, *(indicator.event.split(" ", 1)[1] for indicator in own[1:])]
        row = [
            own[0].outcome,
            ", ".join(events),
            "yes" if own[0].flipped else "no",
            f"{own[0].count:,}",
        ]
        if verdicts:
            row += [
                f"{verdicts.change[at]:.3f}",
                f"{verdicts.noise[at]:.3f}",
                "yes" if verdicts.kept[at] else "no",
            ]
        if weights:
            row.append(f"{weights[auxiliary]:.3f}")
        if helpful:
            row.append("yes" if auxiliary in helpful else "no")
        rows.append(row)
    if not rows:
        return None
    headers = ["auxiliary", "pooled as", "flipped", "rows"]
    headers += ["change", "noise", "kept"] if verdicts else []
    headers += ["in index"] * bool(weights) + ["helpful"] * bool(helpful)
    if most is not None and len(rows) > most:
        flipped = [row[0] for row in rows[most:] if row[2] == "yes"]
        also = f" (flipped: {listing(flipped, 3)})" if flipped else ""
        notes.append(f"{len(rows) - most} more auxiliaries{also} are in res.outcomes.")
    return TextTable(rows[:most], headers, "ll" + "r" * (len(headers) - 2))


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
    rows = [
        [
            s.name,
            f"{s.rows:,}",
            f"{len(s.outcomes)}",
            f"{s.withheld:,}",
            f"{s.replaced:,}",
            f"{s.agreement:.1f}",
        ]
        for s in record.sites
    ]
    return TextTable(
        rows, ["site", "rows", "outcomes used", "withheld", "replaced", "agreement"], "lrrrrr"
    )


def coefficient_table(tidy: pd.DataFrame, most: int | None, notes: list[str]) -> TextTable:
    """Lay out the largest coefficients, and note if there are more."""
    selected = largest(tidy, None)
    shown = pd.concat([tidy.iloc[:1], selected.iloc[:most]])
    if len(shown) <= len(selected):
        notes.append(
            f"Shown: the {most} largest of {counted(len(selected), 'standardised coefficient')}; "
            "see tidy()."
        )
    values = shown[["estimate", "shared", "correction", "standardized"]].to_numpy()
    rows = [[term, *map(number, row)] for term, row in zip(shown["term"], values, strict=True)]
    return TextTable(rows, ["", "coef", "shared", "correction", "per sd"], "lrrrr")


def summarise(record: Record, tidy: pd.DataFrame, most: int | None) -> Summary:
    """Build the summary, with at most ``most`` auxiliaries and coefficients."""
    notes = [] if record.estimate.converged else ["NOT CONVERGED: the rule may be inaccurate."]
    notes += record.cautions
    tables = [
        _header(record, len(largest(tidy, None))),
        _directions(record, notes) if record.estimate.directions else _halves(record, most, notes),
        _auxiliaries(record, most, notes) if record.method.borrows else None,
        _sites(record, notes),
        coefficient_table(tidy, most, notes),
    ]
    rule = record.rule
    settings = record.settings
    if rule.family.coefficients:
        free = settings.get("unpenalized") or None
        but = f", but for {counted(free, 'unpenalised column')}" if type(free) is int else ""
        notes.append(
            f"Coefficients are shrunken {rule.family.coefficients}{but}. For intervals, use "
            "res.debiased()."
        )
    if rule.offset is not None:
        notes.append(
            f"The score includes the offset{f' {rule.offset.name}' * rule.offset.replayable}."
        )
    if settings.get("l1_ratio", 1) != 1:
        notes.append(f"The penalty is an elastic net with l1_ratio={settings['l1_ratio']}.")
    if settings.get("lambda_rule") == "1se":
        notes.append("Tuned penalties follow the one-standard-error rule.")
    return Summary(
        "Auxiliary Transfer Results", [t for t in tables if t is not None], [*notes, *record.notes]
    )
