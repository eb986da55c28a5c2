"""Learning the covariates' types, fills, transforms and levels from the training rows."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from ..arrays import Ints, Mask, column_ends
from ..data import Remarks, Sheet, column_types, label_of, match_levels, plausibility
from ..errors import DataError, FormulaError, listing
from ..formula import Code, Coded, Computed, Factor, Formula, MissingIndicator, Numeric, label
from .assembly import SizeLimit, lay_out, size_limit
from .covariates import MISSING_LEVEL, Covariates, Design, Levels
from .imputation import Imputer
from .inputs import Inputs


def match_stated_levels(name: str, value: Coded) -> tuple[list[object], Ints]:
    """Place each row among the ``levels=`` of a ``C()``, which may leave no value out."""
    levels = [label_of(level) for level in value.levels]  # type: ignore[union-attr]
    if len(set(levels)) < len(levels) or None in levels:
        raise FormulaError(
            f"The levels= of {name} has a repeat or a missing value. List each level once."
        )
    codes, unknown = match_levels(value.data.labels(), levels)
    if unknown:
        raise DataError(
            f"{name} has the value {listing(unknown)}, which its levels= omits. Add it, or make "
            "those cells missing values."
        )
    return levels, codes


def _learn_levels(
    factor: Factor, value: Coded, deliberate: bool, remarks: Remarks
) -> tuple[Levels, Ints]:
    """Settle a factor's levels; return them with each row's position among them."""
    name = label(factor)
    if value.levels is not None:
        levels, codes = match_stated_levels(name, value)
    else:
        labels = value.data.labels()
        labels = labels if value.data.declared else column_types.tidy_levels(name, labels, remarks)
        if not deliberate:
            column_types.refuse_identifier(name, labels)
        levels = list(labels.categories)
        codes = labels.codes.astype(int)
    counts = np.bincount(codes[codes >= 0], minlength=len(levels)).tolist()
    commonest = int(np.argmax([*counts, 0]))
    if gaps := int((codes < 0).sum()):
        levels = [*levels, MISSING_LEVEL]
        counts = [*counts, gaps]
    if len(levels) == 1:
        remarks.note(f"{name} has one level, so it was set aside.", "one level", name)
    return Levels(tuple(levels), commonest, tuple(counts)), codes


def describe_missing(gaps: dict[str, int], most: int = 5) -> str:
    """List the columns with the most missing values."""
    shown = ", ".join(f"{name!r} ({count:,})" for name, count in list(gaps.items())[:most])
    return shown + (f" and {len(gaps) - most:,} more" if len(gaps) > most else "")


def _learn_expressions(
    inputs: Inputs, computed: dict[Code, Computed], missing: str, limit: SizeLimit
) -> tuple[dict[Code, Computed], dict[Factor, Numeric | Coded], Ints]:
    """Learn from the complete rows; again if a term is undefined, so no dropped row counts."""
    for _ in range(2):
        rows = inputs.complete_rows()
        gaps = inputs.missing_counts()
        if (gaps and missing == "raise") or not len(rows):
            cause = (
                "missing='raise' refuses missing values in covariates"
                if len(rows)
                else "No row has every covariate"
            )
            raise DataError(
                f"{cause}. Missing values: {describe_missing(gaps)}. Fill them, leave those "
                "columns out, or pass missing='impute'."
            )
        learned = {
            code: each.learn(inputs.operands[code], rows, limit.check)
            for code, each in computed.items()
        }
        values = inputs.values(learned, rows)
        if inputs.defined(values, rows).all():
            break
    else:
        raise DataError(
            "A term is undefined in other rows each time rows are dropped, as lag() is. Compute it "
            "as a column before fitting."
        )
    for code, each in learned.items():
        if not each.is_rowwise(inputs.operands[code], rows):
            raise FormulaError(
                f"A row's value of {code.text} depends on the other rows, so a patient's risk "
                "would depend on who else is predicted. Use what can be learned and replayed, such "
                "as scale(x), x.median() or C(np.digitize(x, x.quantile([0.25, 0.5, 0.75]))), or "
                "compute it as a column before fitting."
            )
    return learned, values, rows


def _binary_columns(
    sheet: Sheet, numbers: tuple[str, ...], flags: Mask, computed: dict[Code, Computed]
) -> frozenset[str]:
    found = set(itertools.compress(numbers, flags))
    for each in computed.values():
        for name, known in each.types.items():
            if known.kind in ("number", "flag"):
                values = sheet.column(name).numbers()[:, None]
                found.update(
                    [name] if plausibility.holds_only_flags(values, column_ends(values))[0] else []
                )
    return frozenset(found)


def learn_covariates(
    formula: Formula,
    sheet: Sheet,
    missing: str,
    flag_missing: bool,
    limit: SizeLimit,
    remarks: Remarks,
) -> tuple[Covariates, Design]:
    """Learn types, fills, transforms and levels from the training rows, and build their design."""
    limit.check(len(formula.terms))
    columns = formula.covariate_columns
    terms = formula.terms
    factors = dict.fromkeys(itertools.chain.from_iterable(terms))
    numbers = tuple(
        name
        for name in factors
        if isinstance(name, str)
        and (sheet.is_plain(name) or column_types.is_number(sheet.column(name), remarks))
    )
    block = sheet.numbers(numbers)
    computed = {
        code: Computed.prepare(formula.expressions[code], sheet, remarks)
        for code in factors
        if isinstance(code, Code)
    }
    ends = column_ends(block)
    binary = _binary_columns(sheet, numbers, plausibility.holds_only_flags(block, ends), computed)
    if sheet.in_source.any():
        plausibility.warn_of_other_numbers(numbers, block, sheet.in_source, remarks)
        for name in sorted(set(columns).difference(numbers)):
            plausibility.warn_of_other_coding(sheet.column(name), sheet.in_source, remarks)
    imputer = Imputer.learn(missing, sheet, numbers, block, computed)
    inputs = Inputs(sheet, block, terms, numbers, imputer, computed, remarks)
    if flag_missing:
        # A categorical's missing values are a level already.
        filled = imputer.filled_columns
        flags = [
            MissingIndicator(name) for name in columns if name in inputs.missing and name in filled
        ]
        terms = (*terms, *zip(flags))
        inputs.flag(flags)
    computed, values, rows = _learn_expressions(inputs, computed, missing, limit)
    for code, each in computed.items():
        each.warn_of_resolution(inputs.operands[code], rows, remarks)
    inputs.warn_of_empty_rows(columns)
    gaps = inputs.missing_counts()
    if len(sheet) - len(rows) > 0.1 * len(sheet):
        remarks.warn(
            f"{len(sheet) - len(rows):,} of {len(sheet):,} rows were dropped for missing values in "
            f"covariates: {describe_missing(gaps)}. Pass missing='impute', or leave those columns "
            "out."
        )

    levels = {}
    codes = {}
    for factor, value in values.items():
        if isinstance(value, Coded):
            deliberate = isinstance(factor, Code) or (
                value.data.declared and factor not in formula.swept
            )
            levels[factor], codes[factor] = _learn_levels(factor, value, deliberate, remarks)
            values[factor] = replace(value, levels=levels[factor].values)
    block = inputs.numbers(rows)
    plausibility.warn_of_identifiers(numbers, block, formula.swept, remarks)
    plausibility.warn_of_missing_codes(numbers, block, remarks, ends)
    layout = lay_out(terms, values, limit)
    covariates = Covariates(
        columns=tuple(columns),
        terms=terms,
        names=layout.names,
        widths=layout.widths,
        numbers=numbers,
        imputer=imputer.counting(len(sheet), gaps),
        computed=computed,
        levels=levels,
        blocks=layout.blocks,
        binary=binary,
    )
    x = covariates.assemble(covariates.factor_values(block, values, codes))
    return covariates, Design(x, rows, gaps, frozenset(inputs.unfilled))


def learn_spare_columns(
    covariates: Covariates, sheet: Sheet, missing: str, remarks: Remarks
) -> tuple[Covariates, Design]:
    """Learn the columns that a rule does not use, of which its file holds only the names."""
    formula = Formula("", tuple(zip(covariates.spare)), (), {})
    return learn_covariates(formula, sheet, missing, False, size_limit(sheet), remarks)
