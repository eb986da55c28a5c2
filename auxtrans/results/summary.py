"""What the summary of a fit says."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..errors import counted, listing
from ..estimators.methods import METHODS
from .frames import largest
from .record import Record
from .tables import Summary, Table

_MOST_HALVES = 4


def number(value: float) -> str:
    """Write four decimals, or four digits where those would mislead."""
    if np.isnan(value):
        return ""
    return "0" if value == 0 else f"{value:.4f}" if 1e-3 <= abs(value) < 1e5 else f"{value:.3e}"


def _header(record: Record, selected: int) -> Table:
    left = {
        "Target:": record.target.name,
        "Positive class:": str(record.target.positive),
        "Method:": f"{record.method} ({METHODS[record.method].title})",
        "Loss, solver:": f"{record.loss}, {record.solver}",
        "Random state:": str(record.random_state),
    }
    right = {
        "Rows with a target:": f"{record.nobs:,}",
        "Events:": f"{record.events:,}",
        "Source-only rows:": f"{record.nobs_source:,}",
        "Dropped rows:": f"{record.dropped:,}",
        "Selected columns:": f"{selected:,} of {len(record.scale):,}",
    }
    return Table([[*a, *b] for a, b in zip(left.items(), right.items(), strict=True)], None, "lllr")


def _halves(record: Record, most: int | None, notes: list[str]) -> Table:
    parts = record.estimate.parts
    shown = parts if most is None else parts[:_MOST_HALVES]
    if len(shown) < len(parts):
        notes.append(f"The rule averages {len(parts)} halves; the first {len(shown)} are shown.")
    rows = [
        {
            "half": str(at + 1) if len(parts) > 1 else "all",
            "gamma": f"{part.gamma:.3f}",
            "k*": "None" if part.k_star is None else record.covariates.names[part.k_star],
            "tied": f"{part.ties}/{len(part.candidates.columns)}" if part.candidates else "",
            "lambda_pool": number(part.lambda_pool),
            "lambda_cal": number(part.lambda_cal),
            "|w|": str(np.count_nonzero(part.w)),
            "|delta|": str(np.count_nonzero(part.delta)),
        }
        for at, part in enumerate(shown)
    ]
    hidden = {"k*"} if record.method != "crossfit" else set()
    hidden |= set() if any(part.w.any() for part in parts) or not hidden else {"gamma", "|w|"}
    headers = [key for key in rows[0] if key not in hidden and any(row[key] for row in rows)]
    if any(part.ties > 1 for part in shown):
        notes.append("Tied candidates for k* are one and the same rule; k* has the largest weight.")
    return Table(
        [[row[key] for key in headers] for row in rows], headers, "l" + "r" * (len(headers) - 1)
    )


def _directions(record: Record, notes: list[str]) -> Table:
    notes.append("The adaptive method is an extension in auxtrans; it is not in the paper.")
    rows = [
        [d.outcomes, d.norm, number(d.penalty), f"{d.heldout_loss:.4f}", f"{d.weight:.3f}"]
        for d in record.estimate.directions
    ]
    return Table(rows, ["direction", "penalty", "lambda", "held-out loss", "weight"], "llrrr")


def _auxiliaries(record: Record, most: int | None, notes: list[str]) -> Table | None:
    verdicts, helpful = record.estimate.verdicts, record.estimate.helpful
    rows = []
    for at, auxiliary in enumerate(np.unique(record.origin[1:])):
        own = [i for i, o in zip(record.indicators, record.origin, strict=True) if o == auxiliary]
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
        if record.estimate.directions:
            row.append("yes" if auxiliary in helpful else "no")
        rows.append(row)
    if not rows:
        return None
    headers = ["auxiliary", "pooled as", "flipped", "rows"]
    headers += ["change", "noise", "kept"] if verdicts else []
    headers += ["helpful"] if record.estimate.directions else []
    if most is not None and len(rows) > most:
        flipped = [row[0] for row in rows[most:] if row[2] == "yes"]
        also = f" (flipped: {listing(flipped, 3)})" if flipped else ""
        notes.append(f"{len(rows) - most} more auxiliaries{also} are in res.outcomes.")
    return Table(rows[:most], headers, "ll" + "r" * (len(headers) - 2))


def _coefficients(tidy: pd.DataFrame, most: int | None, notes: list[str]) -> Table:
    selected = largest(tidy, None)
    shown = pd.concat([tidy.iloc[:1], selected.iloc[:most]])
    if len(shown) <= len(selected):
        notes.append(
            f"Shown: the {most} largest of {counted(len(selected), 'standardised coefficient')}; "
            "see res.tidy()."
        )
    values = shown[["estimate", "shared", "correction", "standardized"]].to_numpy()
    rows = [[term, *map(number, row)] for term, row in zip(shown["term"], values, strict=True)]
    return Table(rows, ["", "coef", "shared", "correction", "per sd"], "lrrrr")


def summarise(record: Record, tidy: pd.DataFrame, most: int | None) -> Summary:
    """Build the summary, with at most ``most`` auxiliaries and coefficients."""
    notes = [] if record.converged else ["NOT CONVERGED: the rule may be inaccurate."]
    tables = [
        _header(record, len(largest(tidy, None))),
        _directions(record, notes) if record.estimate.directions else _halves(record, most, notes),
        _auxiliaries(record, most, notes) if METHODS[record.method].borrows else None,
        _coefficients(tidy, most, notes),
    ]
    if record.loss == "logistic":
        notes.append(
            "Coefficients are shrunken log odds ratios. For intervals, use res.debiased()."
        )
    return Summary(
        "Auxiliary Transfer Results", [t for t in tables if t is not None], [*notes, *record.notes]
    )
