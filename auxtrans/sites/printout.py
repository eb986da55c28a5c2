"""What a site reads before it sends its reply."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..display import text_tables
from ..errors import counted, listing
from .derivatives import Derivatives
from .private import NoisySums, epsilon_of_several
from .replies import FILE, REASONS, Reply

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

#: This many measurements are listed, those farthest from the lead's first.
_MOST_MEANS = 40


def _header(reply: Reply) -> text_tables.TextTable:
    kilobytes = len(FILE.dumps(reply._content())) / 1000
    if isinstance(reply.figures, NoisySums):
        rows = "Patients, with noise:"
        guarantee = ["Epsilon, delta:", f"{reply.figures.epsilon:g}, {reply.figures.delta:g}"]
    else:
        rows = "Rows:"
        guarantee = ["Smallest group:", str(reply.min_count)]
    header = [
        ["Site:", reply.site, rows, f"{reply.rows:,}"],
        ["Plan:", reply.plan, "Round:", str(reply.round)],
        ["File size:", f"{kilobytes:,.1f} kB", *guarantee],
    ]
    return text_tables.TextTable(header, None, "lllr")


def _outcomes(reply: Reply) -> text_tables.TextTable | None:
    """Show how each outcome was read."""
    rows = []
    for name, levels in reply.checks.orders.items():
        if len(levels) == 2:
            rows.append([name, f"the event is {levels[1]!r}, not {levels[0]!r}"])
        elif len(levels) > 2:
            rows.append([name, " < ".join(map(str, levels))])
        elif not levels:
            rows.append([name, "a number"])
    return text_tables.TextTable(rows, ["outcome", "read as"], "ll") if rows else None


def _means(reply: Reply, notes: list[str]) -> text_tables.TextTable | None:
    """Show each measurement's mean beside the lead's."""
    means = reply.checks.means
    if not means:
        return None
    if len(means) > _MOST_MEANS:
        notes.append(
            f"Shown: the {_MOST_MEANS} of {len(means):,} means that are farthest from the lead's."
        )
        means = tuple(sorted(means, key=lambda each: -each.distance)[:_MOST_MEANS])
    rows = [[each.name, f"{each.here:.4g}", f"{each.lead:.4g}"] for each in means]
    return text_tables.TextTable(rows, ["measurement", "mean here", "lead's, about"], "lrr")


def _exact_notes(reply: Reply, figures: Derivatives) -> list[str]:
    limit = reply.min_count
    notes = [
        f"SENT: sums over your patients. For {counted(len(figures.columns), 'covariate column')}, "
        "the mean, the variance, and sums of products with the outcomes "
        f"{listing(reply.outcomes, 20)}. For {len(figures.hessian)} of those columns, sums of "
        "products with each other. Your site's name and number of rows, how many rows have each "
        "level of an outcome, and the names of what was withheld."
    ]
    if reply.version == 1:
        notes.append(
            "NOT PROTECTED: an earlier release wrote this reply, and its sums may give away a "
            "patient's values. Do not pass it on; answer the plan again."
        )
    elif limit > 1:
        notes.append(
            f"PROTECTED: no linear combination of the outcomes and those {len(figures.hessian)} "
            f"columns singles out fewer than {limit} patients. Nor does any of the sums between "
            "two terms, such as a cell of a table. Other arithmetic is not ruled out, above all by "
            "someone who knows your other patients, or has your reply to another plan or from "
            "other rows. For a proof, reply with epsilon= or --epsilon."
        )
    else:
        notes.append("NOT PROTECTED: with this limit, the sums may give away a patient's values.")
    for reason, names in reply.withheld.items():
        notes.append(f"WITHHELD, as {REASONS[reason]}: {listing(names, 12)}.")
    if figures.replaced:
        notes.append(
            f"REPLACED: {counted(figures.replaced, 'sum')} that might show a group of fewer than "
            f"{limit} patients. Each was worked out from larger totals instead."
        )
    return notes


def _private_notes(reply: Reply, figures: NoisySums) -> list[str]:
    columns = counted(len(figures.sums["totals"]), "covariate column")
    unit = "any one patient" if reply.checks.has_id else "any one row"
    replies = max(reply.round, 2)
    return [
        f"SENT: sums with random noise added. For {columns}, their totals, and their products with "
        f"each other and with the outcomes {listing(reply.outcomes, 20)}. The counts of patients "
        "and of the outcomes' levels, also with noise. Your site's name.",
        f"PROTECTED: the file is differentially private at epsilon = {figures.epsilon:g} and "
        f"delta = {figures.delta:g}, between data with and without {unit}.",
        "COST: send one such file only; the lead can use it in every round. Each further one adds "
        f"to what is revealed: {replies} of them have epsilon = "
        f"{epsilon_of_several(figures.epsilon, replies):.3g} together.",
    ]


def summarise(reply: Reply) -> Summary:
    """Say in words what the file will hold, what protects it, and how the data were read."""
    if isinstance(reply.figures, NoisySums):
        notes = _private_notes(reply, reply.figures)
    else:
        notes = _exact_notes(reply, reply.figures)
    checks = [table for table in (_outcomes(reply), _means(reply, notes)) if table]
    if checks:
        notes.append("NOT SENT, for you alone: the tables above. Check the events and the units.")
    notes += [f"NOT SENT, for you alone: {note}" for note in reply.notes]
    return text_tables.Summary("Reply to an auxtrans Plan", [_header(reply), *checks], notes)
