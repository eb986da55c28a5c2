"""Learning the covariates' types, fills, transforms and levels from the training rows."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ..arrays import Floats, Ints, Matrix, column_ends
from ..data import Remarks, Sheet, column_types, plausibility
from ..errors import DataError, FormulaError
from ..formula import (
    Code,
    Coded,
    Computed,
    Factor,
    Formula,
    MissingIndicator,
    Numeric,
    r_differences,
    warn_of_absent_labels,
)
from .column_coding import lay_out
from .covariates import Covariates, Design
from .factors import Levels, learn_levels
from .imputation import Imputer
from .inputs import Inputs, describe_missing
from .learning_fills import FillRules
from .size_limit import SizeLimit, size_limit

#: Dropping more than this share of the rows for missing values earns a warning.
_MANY_DROPPED = 0.1


def learn_covariates(
    formula: Formula,
    sheet: Sheet,
    missing: str,
    flag_missing: bool,
    limit: SizeLimit,
    remarks: Remarks,
    rules: FillRules,
) -> tuple[Covariates, Design]:
    """Learn types, fills, transforms and levels from the training rows, and build their design."""
    limit.check(len(formula.terms))
    columns = formula.covariate_columns
    terms = formula.terms
    factors = dict.fromkeys(itertools.chain.from_iterable(terms))
    numbers = _plain_numbers(factors, sheet, remarks)
    block = sheet.numbers(numbers)
    computed = _prepare_expressions(factors, formula, sheet, remarks)
    ends = column_ends(block)
    binary = _binary_numbers(numbers, block, ends) | _binary_inputs(computed.values(), sheet)
    _compare_with_source(columns, numbers, block, sheet, remarks)

    imputer = Imputer.learn(missing, sheet, numbers, block, computed)
    if missing == "regress":
        imputer = imputer.with_regressions(columns, computed, sheet, rules)
    inputs = Inputs(sheet, block, terms, numbers, imputer, computed, remarks)
    if flag_missing:
        indicators = _missing_indicators(columns, inputs, imputer)
        terms += tuple((indicator,) for indicator in indicators)
        inputs.set_indicators(indicators)

    computed, values, rows = _learn_expressions(inputs, computed, missing, limit)
    _check_expressions(computed, inputs, rows, remarks)
    inputs.warn_of_empty_rows(columns)
    missing_counts = inputs.missing_counts()
    _warn_if_many_dropped(len(sheet), len(rows), missing_counts, remarks)
    _warn_of_empty_columns(len(sheet), missing_counts, imputer, remarks)
    if missing == "regress" and not flag_missing:
        _warn_of_tick_boxes(missing_counts, imputer, sheet, remarks)

    values, levels, codes = _learn_categoricals(values, formula, remarks)

    layout = lay_out(terms, values, limit)
    covariates = Covariates(
        columns=tuple(columns),
        terms=terms,
        names=layout.names,
        widths=layout.widths,
        numbers=numbers,
        imputer=imputer.counting(len(sheet), missing_counts),
        computed=computed,
        levels=levels,
        blocks=layout.blocks,
        binary=binary,
    )
    factor_values = covariates.factor_values(inputs, rows, values, codes)
    plausibility.warn_of_identifiers(numbers, factor_values.numbers, formula.swept, remarks)
    plausibility.warn_of_missing_codes(numbers, factor_values.numbers, remarks, ends)
    x = covariates.assemble(factor_values)
    return covariates, Design(x, rows, missing_counts, frozenset(inputs.unfilled))


def learn_spare_columns(
    covariates: Covariates, sheet: Sheet, missing: str, remarks: Remarks, rules: FillRules
) -> tuple[Covariates, Design]:
    """Learn the columns that a rule does not use, of which its file holds only the names."""
    main_effects = tuple((name,) for name in covariates.spare)
    formula = Formula("", main_effects, (), {})
    return learn_covariates(
        formula,
        sheet,
        missing,
        flag_missing=False,
        limit=size_limit(sheet),
        remarks=remarks,
        rules=rules,
    )


def _plain_numbers(factors: Iterable[Factor], sheet: Sheet, remarks: Remarks) -> tuple[str, ...]:
    """List the factors that are numeric columns, used as they are."""
    numbers = []
    for name in factors:
        if not isinstance(name, str):
            continue
        if sheet.is_plain(name) or column_types.is_number(sheet.column(name), remarks):
            numbers.append(name)
    return tuple(numbers)


def _prepare_expressions(
    factors: Iterable[Factor], formula: Formula, sheet: Sheet, remarks: Remarks
) -> dict[Code, Computed]:
    """Learn the types of the inputs of each factor that is an expression."""
    return {
        code: Computed.prepare(formula.expressions[code], sheet, remarks)
        for code in factors
        if isinstance(code, Code)
    }


def _binary_numbers(names: Sequence[str], block: Matrix, ends: Floats) -> frozenset[str]:
    """Name the columns of a block that hold only 0 and 1."""
    is_binary = plausibility.holds_only_indicators(block, ends)
    return frozenset(itertools.compress(names, is_binary))


def _binary_inputs(expressions: Iterable[Computed], sheet: Sheet) -> set[str]:
    """Name the inputs of some expressions that hold only 0 and 1."""
    binary: set[str] = set()
    for computed in expressions:
        for name, known in computed.types.items():
            if known.kind in ("number", "flag"):
                column = sheet.column(name).numbers()[:, None]
                binary |= _binary_numbers([name], column, column_ends(column))
    return binary


def _compare_with_source(
    columns: Iterable[str], numbers: tuple[str, ...], block: Matrix, sheet: Sheet, remarks: Remarks
) -> None:
    """Warn of covariates that the source's rows seem to measure or code in another way."""
    if not sheet.in_source.any():
        return
    plausibility.warn_of_other_numbers(numbers, block, sheet.in_source, remarks)
    for name in sorted(set(columns).difference(numbers)):
        plausibility.warn_of_other_coding(sheet.column(name), sheet.in_source, remarks)


def _missing_indicators(
    columns: Iterable[str], inputs: Inputs, imputer: Imputer
) -> list[MissingIndicator]:
    """Make an indicator for each column whose missing values were filled.

    A categorical gets none if its missing values are a level already.
    """
    filled = imputer.filled_columns
    return [MissingIndicator(name) for name in columns if name in inputs.missing and name in filled]


def _training_rows(inputs: Inputs, missing: str) -> Ints:
    """List the complete rows. Refuse if there are none, or if ``missing="raise"`` applies."""
    rows = inputs.complete_rows()
    missing_counts = inputs.missing_counts()
    if not len(rows):
        cause = "No row has every covariate"
    elif missing_counts and missing == "raise":
        cause = "missing='raise' refuses missing values in covariates"
    else:
        return rows
    raise DataError(
        f"{cause}. Missing values: {describe_missing(missing_counts)}. Fill them, leave those "
        "columns out, or pass missing='regress'."
    )


def _learn_expressions(
    inputs: Inputs, computed: dict[Code, Computed], missing: str, limit: SizeLimit
) -> tuple[dict[Code, Computed], dict[Factor, Numeric | Coded], Ints]:
    """Return the learned expressions, the factors' values, and the rows that they came from.

    Rows where a term is undefined are dropped. It is then learned again, so that they do not count.
    """
    for _ in range(2):
        rows = _training_rows(inputs, missing)
        learned = {}
        for code, each in computed.items():
            operands = inputs.operands[code]
            learned[code] = each.learn(
                operands, each.rows_to_learn_from(operands, rows), limit.check
            )
        values = inputs.values(learned, rows)
        if inputs.defined(values, rows).all():
            return learned, values, rows
    raise DataError(
        "A term is undefined in other rows each time rows are dropped, as lag() is. Compute it as "
        "a column before fitting."
    )


def _check_expressions(
    computed: dict[Code, Computed], inputs: Inputs, rows: Ints, remarks: Remarks
) -> None:
    """Refuse an expression that cannot be replayed row by row; then warn of doubtful ones."""
    for code, each in computed.items():
        if not each.is_rowwise(inputs.operands[code], rows):
            raise FormulaError(
                f"A row's value of {code.text} depends on the other rows, so a patient's risk "
                "would depend on who else is predicted. Use what can be learned and replayed, such "
                "as scale(x), x.median() or cut(x, c(-Inf, x.quantile([0.25, 0.5, 0.75]), Inf)), "
                "or compute it as a column before fitting."
            )
    for code, each in computed.items():
        each.warn_of_resolution(inputs.operands[code], rows, remarks)
        r_differences.remark_on_reading(each, inputs.operands[code], remarks)
        warn_of_absent_labels(each, inputs.operands[code], rows, remarks)


def _warn_if_many_dropped(
    total: int, kept: int, missing_counts: dict[str, int], remarks: Remarks
) -> None:
    dropped = total - kept
    if dropped > _MANY_DROPPED * total:
        remarks.warn(
            f"{dropped:,} of {total:,} rows were dropped for missing values in covariates: "
            f"{describe_missing(missing_counts)}. Pass missing='regress' to impute them from "
            "the other covariates, or leave those columns out."
        )


def _warn_of_empty_columns(
    total: int, missing_counts: dict[str, int], imputer: Imputer, remarks: Remarks
) -> None:
    for name, count in missing_counts.items():
        if count == total and name in imputer.numbers:
            remarks.warn(
                f"{name!r} is missing in every row, so there is nothing to impute it from, and the "
                "rule learns nothing from it. Leave it out, or check how the data were joined.",
                "empty column",
                name,
            )


def _warn_of_tick_boxes(
    incomplete: Iterable[str], imputer: Imputer, sheet: Sheet, remarks: Remarks
) -> None:
    """Warn of a column that has one value or a blank, since filling it leaves nothing of it."""
    for name in incomplete:
        regression = imputer.regression(name)
        if regression is not None and regression.column.centres:
            continue
        if sheet.column(name).values.nunique() == 1:
            remarks.warn(
                f"{name!r} has only one value and blanks, so it is constant once it is filled. If "
                "a blank means no, fill it in first, or pass flag_missing=True.",
                "tick box",
                name,
            )


def _learn_categoricals(
    values: dict[Factor, Numeric | Coded], formula: Formula, remarks: Remarks
) -> tuple[dict[Factor, Numeric | Coded], dict[Factor, Levels], dict[Factor, Ints]]:
    """Return the values with their levels stated, those levels, and each row's position in them."""
    with_levels = dict(values)
    levels = {}
    codes = {}
    for factor, value in values.items():
        if not isinstance(value, Coded):
            continue
        if isinstance(factor, Code):
            deliberate = True
        else:
            deliberate = value.data.declared and factor not in formula.swept
        levels[factor], codes[factor] = learn_levels(factor, value, deliberate, remarks)
        with_levels[factor] = replace(value, levels=levels[factor].values)
    return with_levels, levels, codes
