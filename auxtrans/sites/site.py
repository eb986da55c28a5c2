"""What a site does: read its rows as the plan says, and answer within its limits."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, Mask, as_dense
from ..data import UNKNOWN, Remarks, Sheet, Table, match_levels, plausibility, read_file
from ..design import describe_missing, read_auxiliary
from ..errors import (
    DataError,
    OptionError,
    check_count,
    counted,
    listing,
    suggestion,
    warn_of_unused,
)
from ..formula import Code
from ..rule import FEWEST_ROWS
from ..runtime import serial_blas
from . import limits
from .derivatives import differentiate, quartile_levels
from .plans import WITHHELD_LEVEL, Plan, as_plan
from .replies import MOST_FIGURES, Reply

#: With fewer rows a site sends nothing about the columns outside its Hessian.
FEWEST_TO_SCREEN = 100
#: A column's coding is doubted if its mean is this many SDs off, or its SD this many times.
_SHIFTED = 4
_STRETCHED = 8
#: Shares of rows with unknown labels that get a warning, and an error.
_MANY = 0.2
_NEARLY_ALL = 0.9


def _expected_labels(plan: Plan) -> dict[str, Sequence[Any]]:
    """Give the labels that the plan knows for each column; none for a number or an auxiliary."""
    spec = plan.covariates
    found: dict[str, Sequence[Any]] = dict.fromkeys(plan.columns, ())
    for computed in plan.expressions:
        found.update({name: known.levels for name, known in computed.types.items()})
    for factor, levels in spec.levels.items():
        if not isinstance(factor, Code):
            found[str(factor)] = levels.values
        elif spec.computed[factor].expression.transform == "C":
            found[spec.computed[factor].expression.columns[0]] = levels.values
    if plan.target.name in found:
        found[plan.target.name] = plan.target.classes or ()
    return found


def _check_levels(plan: Plan, sheet: Sheet, remarks: Remarks) -> None:
    """Tell another coding from a level that the lead happens to lack."""
    for factor, levels in plan.covariates.levels.items():
        name = factor
        if isinstance(factor, Code):
            expression = plan.covariates.computed[factor].expression
            if expression.transform != "C":
                continue
            name = expression.columns[0]
        codes, unknown = match_levels(sheet.column(str(name)).labels(), levels.values)
        share = np.sum(codes == UNKNOWN) / max(np.sum((codes >= 0) | (codes == UNKNOWN)), 1)
        known = [level for level in levels.values if not WITHHELD_LEVEL.fullmatch(str(level))]
        said = f"{name!r} has {listing(unknown)} in {share:.0%} of rows, "
        said += f"but the plan knows {listing(known, 8)}."
        if share > _NEARLY_ALL and len(known) > 1:
            raise DataError(f"{said} Recode it to the plan's labels.")
        if share > _MANY:
            remarks.warn(
                f"{said} Those rows count as its commonest level. If that is another coding, "
                "recode it."
            )


def _outcomes(plan: Plan, sheet: Sheet, remarks: Remarks) -> tuple[Floats, Mask]:
    """Read the target and the auxiliaries; mark those that the site has."""
    values = np.full((len(plan.outcomes), len(sheet)), np.nan)
    present = np.array([all(name in sheet.data for name in each.columns) for each in plan.outcomes])
    for j, each in enumerate(plan.outcomes):
        if present[j]:
            column = each.read(sheet, remarks)
            values[j] = (
                read_auxiliary(column, sheet, remarks)[1] if j else plan.target.values([column])
            )
        elif j:
            others = set(sheet.data.names).difference(plan.columns)
            hint = suggestion(each.name, others)
            (remarks.warn if hint else remarks.note)(
                f"The data have no auxiliary {each.name!r}.{hint}"
            )
    if not present.any():
        raise DataError(
            "The data have none of the plan's outcomes, "
            f"{listing([each.name for each in plan.outcomes], 12)}. Add at least one, under that "
            "name."
        )
    remarks.withdraw("constant auxiliary")  # the reply lists it as withheld
    return values, present


def _other_coding(plan: Plan, x: Floats, remarks: Remarks) -> Mask:
    """Mark the plain numeric columns that are far from the lead's."""
    spec = plan.covariates
    spread = x.std(axis=0)
    flags, numbers = np.zeros((2, x.shape[1]), bool)
    for term, span in spec.spans().items():
        numbers[span] = not any(factor in spec.levels for factor in term)
        flags[span] = len(term) == 1 and term[0] in spec.binary
    wrong = flags & ~np.isin(x, (0, 1)).all(axis=0) & ((x > 1) | (x < 0)).any(axis=0)
    quartiles = np.ptp(np.quantile(x, (0.25, 0.75), axis=0), axis=0)
    far = np.abs(np.median(x, axis=0) - plan.centre) > _SHIFTED * plan.spread
    far |= (quartiles > _STRETCHED * 1.35 * plan.spread) | (
        (quartiles > 0) & (spread * _STRETCHED < plan.spread)
    )
    far |= spread > _STRETCHED * plan.spread
    far[plausibility.warn_of_missing_codes(spec.names, x, Remarks())] = True
    doubted = wrong | (far & numbers & ~flags)
    lowest = x.min(axis=0)
    for k in np.flatnonzero(
        ~doubted & (lowest < 0) & (lowest < plan.centre - _STRETCHED * plan.spread)
    ):
        remarks.warn(
            f"{spec.names[k]!r} holds the value {lowest[k]:g}, far below the lead's. If it marks a "
            "missing value, empty those cells.",
            "low value",
            spec.names[k],
        )
    for k in np.flatnonzero(doubted):
        theirs = f"has mean {plan.centre[k]:.3g} and SD {plan.spread[k]:.2g}"
        theirs = "is 0 or 1" if wrong[k] else "differs" if np.isnan(plan.spread[k]) else theirs
        remarks.warn(
            f"{spec.names[k]!r} runs from {lowest[k]:.4g} to {x[:, k].max():.4g} here, but "
            f"{theirs} at the lead, so it was withheld. Check its units and any codes for missing "
            "values, and reply again.",
            "other coding",
            spec.names[k],
        )
    return doubted


def _choose_columns(
    plan: Plan, x: Floats, levels: Floats, doubted: Mask, least: int
) -> tuple[Ints, int, dict[str, Ints]]:
    """Give the columns to send, how many of them get a Hessian, and the others by reason."""
    order = np.r_[plan.working, np.setdiff1d(np.arange(x.shape[1]), plan.working)]
    few = ~limits.well_supported(x, least) & ~doubted
    order = order[~(few | doubted)[order]]
    used = levels[~np.isnan(levels).all(axis=1)]
    outcomes = np.where(np.isnan(used), np.nanmedian(used, axis=1, keepdims=True).round(), used).T
    copies = limits.near_copies(limits.from_usual(np.hstack([outcomes, x[:, order]])), least)[
        len(used) :
    ]
    alike = order[copies]
    order = order[~copies]
    block = order[np.isin(order, plan.working)][: len(x) // limits.ROWS_PER_COLUMN]
    if least > 1 and len(block):
        alike = np.r_[alike, block[limits.isolating(x[:, block])]]
    block = block[~np.isin(block, alike)]
    rest = order[~np.isin(order, np.r_[block, alike])]
    screens = len(plan.working) < x.shape[1] and len(x) >= FEWEST_TO_SCREEN
    room = screens * (MOST_FIGURES - len(block) ** 2 // 2) // (4 + len(levels) * (1 + plan.w.any()))
    room = max(room - len(block), 0)
    left_out = {
        "few": np.flatnonzero(few),
        "alike": alike,
        "size": rest[room:],
        "coding": np.flatnonzero(doubted),
    }
    return np.r_[block, rest[:room]], len(block), left_out


def _factors(plan: Plan, columns: Ints) -> list[Ints]:
    """Find, among the columns that are sent, the dummies of each categorical that has several."""
    spec = plan.covariates
    spans = (
        s
        for (f, *rest), s in spec.spans().items()
        if not rest and f in spec.levels and spec.is_dummy_coded(f)
    )
    return [found for span in spans if len(found := np.flatnonzero(np.isin(columns, span))) > 1]


def _too_few(rows: int, least: int, what: str) -> DataError:
    return DataError(
        f"This site cannot reply: with {counted(rows, 'usable row')}, {what} while every figure "
        f"rests on at least {least} patients. Check for missing values, or tell the lead to fit "
        "without this site."
    )


def reply(
    plan: Any,
    site_data: Any,
    site: str,
    *,
    min_count: int = FEWEST_ROWS,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Reply:
    """Answer a plan from one site's rows, none of which is in the answer.

    Parameters
    ----------
    plan : Plan or path
        What the lead sent.
    site_data : DataFrame or path
        Every covariate and at least one outcome. A file may be CSV, Excel, Stata or SPSS.
    site : str
        The site's name.
    min_count : int
        The fewest patients behind any figure. The plan's limit holds if it is higher.
    sheet, encoding : str, optional
        A workbook's sheet, or a text file's encoding. By default they are found from the plan's
        names.

    Returns
    -------
    Reply
        Print it to see what it holds, then ``save`` it.
    """
    plan = as_plan(plan)
    check_count("min_count", min_count, 0)
    if not isinstance(site, str | int | np.integer) or not str(site).strip():
        raise OptionError(f"site must be the site's name; got {site!r}.")
    least = max(int(min_count), plan.min_count)
    spec = plan.covariates
    with Remarks() as remarks, serial_blas():
        called = "site_data"
        if isinstance(site_data, str | os.PathLike):
            called = os.fspath(site_data)
            site_data = read_file(site_data, _expected_labels(plan), remarks, sheet, encoding)
        else:
            warn_of_unused({"sheet": sheet, "encoding": encoding}, "site_data is not a file")
        table = Table(site_data, called)
        table.require(spec.columns, plan.columns)
        if len(table) < (fewest := limits.ROWS_PER_COLUMN * max(least, 1)):
            raise _too_few(len(table), least, "nothing can be sent")
        whole = Sheet(table)
        _check_levels(plan, whole, remarks)
        design = spec.read(whole, remarks, "commonest")
        for message in remarks.withdraw("unseen"):
            remarks.note(message)
        outcomes, present = _outcomes(plan, whole, remarks)
        levels = quartile_levels(outcomes[:, design.rows], max(least, 1))
        kept = ~np.isnan(levels).all(axis=0)
        if design.missing_counts:
            done = "Filled" if spec.imputer.imputes else "Left out the rows with"
            many = not spec.imputer.imputes and len(design.rows) < 0.9 * len(whole)
            (remarks.warn if many else remarks.note)(
                f"{done} missing values in {describe_missing(design.missing_counts)}."
            )
        if design.values is None or kept.sum() < fewest:
            gaps = f" (missing values: {describe_missing(design.missing_counts, 3)})" * bool(
                design.missing_counts
            )
            raise _too_few(len(design.rows), least, f"no outcome can be sent{gaps}")
        if not kept.all():
            remarks.note(f"Left out {counted(int((~kept).sum()), 'row')} with no outcome.")
        # Which levels are rare depends on the rows that are left.
        values = design.values.take(np.flatnonzero(kept)).without_rare_levels(least)
        x = as_dense(spec.assemble(values))
        columns, block, left_out = _choose_columns(
            plan, x, levels[:, kept], _other_coding(plan, x, remarks), least
        )
        if not len(columns):
            raise _too_few(len(x), least, "no covariate can be sent")
        figures = differentiate(
            x[:, columns],
            columns,
            block,
            levels[:, kept],
            plan.signs,
            plan.w,
            least,
            _factors(plan, columns),
        )
    names = np.array([each.name for each in plan.outcomes], object)
    sent = figures.information > 0
    withheld = {reason: [spec.names[k] for k in at] for reason, at in left_out.items()}
    withheld["few"] += list(names[present & ~sent])
    withheld["absent"] = list(names[1:][~present[1:]])
    listed = {reason: tuple(each) for reason, each in withheld.items() if each}
    return Reply(
        str(site).strip(),
        plan.identifier,
        plan.round,
        least,
        tuple(names[sent]),
        listed,
        figures,
        remarks.notes,
    )
