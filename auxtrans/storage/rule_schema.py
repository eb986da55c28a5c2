"""A rule as plain JSON values, and back. docs/file_format.md describes every key."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from ..data import ReaderLabel
from ..design import Covariates, Imputer, Levels, Strata, Target, Variable
from ..estimators import CovariateCurve
from ..families import FAMILIES, LOSSES
from ..formula import TODAY, Block, Code, Coding, Computed, Factor, MissingIndicator, Term
from ..rule import ColumnSummary, Ranges, Rule, disclosure, rare_positions
from . import version1_dialect
from .baseline_schema import read_baseline, write_baseline
from .expression_schema import (
    NotRunnableError,
    read_computed,
    read_counts,
    read_fills,
    write_computed,
)
from .fill_schema import with_saved_fills, write_fills
from .write_and_read_files import Field, sparse_vector


def _factors_in(terms: Iterable[Term]) -> list[Factor]:
    """List the terms' factors, in the order in which they first appear."""
    return list(dict.fromkeys(factor for term in terms for factor in term))


def _write_levels(levels: Levels) -> dict[str, Any]:
    return {
        "levels": list(levels.values),
        "commonest": levels.commonest,
        "rare": rare_positions(levels.counts, len(levels.values)),
    }


def _write_factor(covariates: Covariates, factor: Factor) -> dict[str, Any]:
    imputer = covariates.imputer
    written: dict[str, Any]
    if isinstance(factor, MissingIndicator):
        return {"gaps_in": factor.column}
    if isinstance(factor, Code):
        expression = write_computed(covariates.computed[factor], imputer.of_inputs(factor).values)
        written = {"name": factor.text, "expression": expression}
    else:
        written = {"column": factor}
        if factor in imputer.numbers:
            written["fill"] = imputer.numbers[factor]
    if levels := covariates.levels.get(factor):
        written |= _write_levels(levels)
    return written


def write_coding(coding: Coding | None) -> dict[str, Any] | None:
    """Write how a factor enters one block."""
    if coding is None:
        return None
    if coding.matrix is None:
        return {"reference": coding.reference}
    return {"matrix": coding.matrix.tolist()}


def _write_terms(covariates: Covariates, factors: list[Factor]) -> list[dict[str, Any]]:
    """Write the terms, which refer to each factor by its position among ``factors``."""
    position = {factor: k for k, factor in enumerate(factors)}
    terms = []
    for term, width in zip(covariates.terms, covariates.widths, strict=True):
        written: dict[str, Any] = {"factors": [position[factor] for factor in term], "width": width}
        if term in covariates.blocks:
            written["blocks"] = [
                [[position[factor], write_coding(coding)] for factor, coding in block]
                for block in covariates.blocks[term]
            ]
        terms.append(written)
    return terms


def write_design(covariates: Covariates) -> dict[str, Any]:
    """Write the covariates."""
    factors = _factors_in(covariates.terms)
    return {
        "columns": list(covariates.columns),
        "required": list(covariates.required),
        "spare": list(covariates.spare),
        "binary": sorted(covariates.binary),
        "imputes": covariates.imputer.imputes,
        **write_fills(covariates.imputer),
        **version1_dialect.write_mark(covariates.dialect),
        "factors": [_write_factor(covariates, factor) for factor in factors],
        "terms": _write_terms(covariates, factors),
        "names": list(covariates.names),
    }


def _read_coding(field: Field, levels: Levels | None) -> Coding | None:
    field.require((field.value is None) == (levels is None), "a coding just for a categorical")
    if levels is None:
        return None
    if "matrix" in field.entries():
        return Coding(matrix=field["matrix"].matrix(len(levels.values)))
    reference = field["reference"].optional(lambda each: each.count(len(levels.values)))
    return Coding(reference)


def _read_levels(field: Field) -> Levels:
    values = field["levels"].labels()
    commonest = field["commonest"].count(len(values))
    return Levels(values, commonest, read_counts(field["rare"], len(values)))


class _SavedFactors:
    """A file's factors, in its order, with what it holds for each kind of them."""

    def __init__(self, field: Field, imputes: bool, context: Mapping[str, Any]) -> None:
        self.levels: dict[Factor, Levels] = {}
        self.numbers: list[str] = []  #: the plain numeric columns
        self.medians: dict[str, float] = {}
        self.computed: dict[Code, Computed] = {}
        self.fills: dict[Code, dict[str, Any]] = {}
        self.in_order = [self._read(each, imputes, context) for each in field.items()]

    def _read(self, field: Field, imputes: bool, context: Mapping[str, Any]) -> Factor:
        keys = field.entries()
        factor: Factor
        if "gaps_in" in keys:
            return MissingIndicator(field["gaps_in"].text())
        if "expression" in keys:
            factor = Code(field["name"].text())
            self.computed[factor] = read_computed(field["expression"], context)
            self.fills[factor] = read_fills(field["expression"], self.computed[factor])
        else:
            factor = field["column"].text()
        if "levels" in keys:
            self.levels[factor] = _read_levels(field)
        elif isinstance(factor, str):
            self.numbers.append(factor)
            if imputes:
                self.medians[factor] = field["fill"].number()
        return factor


class _SavedTerm(NamedTuple):
    """One term of a file."""

    factors: Term
    width: int
    blocks: tuple[Block, ...] | None  #: None if no factor is categorical


def _read_block(field: Field, term: Term, factors: _SavedFactors) -> Block:
    members = []
    for member in field.items():
        position, coding = member.items(2)
        factor = factors.in_order[position.count(len(factors.in_order))]
        members.append((factor, coding))
    distinct = {factor for factor, _ in members}
    field.require(members and distinct <= set(term), "the term's factors")
    field.require(len(distinct) == len(members), "free of repeats")
    return tuple(
        (factor, _read_coding(coding, factors.levels.get(factor))) for factor, coding in members
    )


def _least_width(block: Block, levels: Mapping[Factor, Levels]) -> int:
    """Count a block's columns, as if each numeric factor had one."""
    return math.prod(coding.width(len(levels[factor].values)) for factor, coding in block if coding)


def _read_term(field: Field, factors: _SavedFactors) -> _SavedTerm:
    levels = factors.levels
    positions = field["factors"].positions(len(factors.in_order), increasing=False)
    term = tuple(factors.in_order[k] for k in positions.tolist())
    width = field["width"].count()
    field.require(term, "a term with factors")
    blocks = None
    least_width = 1
    if any(factor in levels for factor in term):
        blocks = tuple(_read_block(each, term, factors) for each in field["blocks"].items())
        least_width = sum(_least_width(block, levels) for block in blocks)
    # Only an expression can have several numeric columns.
    may_be_wider = any(isinstance(factor, Code) and factor not in levels for factor in term)
    width_agrees = width >= least_width if may_be_wider else width == least_width
    field["width"].require(width_agrees, "its number of columns")
    return _SavedTerm(term, width, blocks)


def _check_design(field: Field, covariates: Covariates, factors: list[Factor]) -> None:
    """Refuse a design whose parts do not agree."""
    terms = covariates.terms
    field["factors"].require(factors == _factors_in(terms), "the terms' factors, in their order")
    distinct_terms = set(map(frozenset, terms))  # a:b is b:a
    field["terms"].require(len(distinct_terms) == len(terms), "free of repeats")
    width = sum(covariates.widths)
    field["names"].require(len(covariates.names) == width, "one for each design column")
    read = {*covariates.reads(terms), *covariates.binary, *covariates.required, *covariates.spare}
    field["columns"].require(read <= set(covariates.columns), "every column that is read")


def read_design(field: Field, context: Mapping[str, Any]) -> Covariates:
    """Read the covariates."""
    imputes = field["imputes"].boolean()
    factors = _SavedFactors(field["factors"], imputes, context)
    terms = [_read_term(each, factors) for each in field["terms"].items()]
    covariates = Covariates(
        columns=field["columns"].texts(),
        terms=tuple(term.factors for term in terms),
        names=field["names"].texts(),
        widths=tuple(term.width for term in terms),
        numbers=tuple(dict.fromkeys(factors.numbers)),
        imputer=with_saved_fills(Imputer(imputes, factors.medians, factors.fills), field),
        computed=factors.computed,
        levels=factors.levels,
        blocks={term.factors: term.blocks for term in terms if term.blocks is not None},
        binary=frozenset(field["binary"].texts()),
        required=field["required"].texts(),
        spare=field["spare"].texts(),
        dialect=version1_dialect.read_mark(field) or TODAY,
    )
    _check_design(field, covariates, factors.in_order)
    return covariates


def write_variable(variable: Variable, needed: bool) -> dict[str, Any]:
    """Write an outcome or an offset. One that is not ``needed`` may keep its name alone."""
    expression = None
    try:
        expression = write_computed(variable.computed, {}) if variable.computed else None
    except NotRunnableError:
        if needed:
            raise
    written: dict[str, Any] = {
        "name": variable.name,
        "expression": expression,
        "replayable": variable.replayable,
    }
    if variable.parts:
        written["parts"] = [write_variable(part, needed) for part in variable.parts]
    return written


def read_variable(field: Field, context: Mapping[str, Any], needed: bool) -> Variable:
    """Read an outcome or an offset."""
    computed = None
    try:
        computed = field["expression"].optional(lambda each: read_computed(each, context, needed))
    except NotRunnableError:
        if needed:  # without its target a rule still predicts, and evaluate() asks for endog
            raise
    parts = field.get("parts", []).items()
    field.require(
        len(parts) <= 2 and not any("parts" in each.entries() for each in parts),
        "a time and a status",
    )
    variables = tuple(read_variable(each, context, needed) for each in parts)
    return Variable(field["name"].text(), computed, field["replayable"].boolean(), variables)


def write_target(target: Target, needed: bool = False) -> dict[str, Any]:
    """Write the target."""
    classes = None if target.classes is None else list(target.classes)
    rare = disclosure.rare_class_positions(target)
    return {
        **write_variable(target.variable, needed),
        "family": target.family.name,
        "classes": classes,
        **({"rare_classes": rare} if rare else {}),
    }


def read_target(field: Field, context: Mapping[str, Any], needed: bool = False) -> Target:
    """Read the target."""
    family = FAMILIES[field["family"].text(FAMILIES)]
    classes = field["classes"].optional(Field.labels)
    field["classes"].require(family.accepts(classes or ()), "the two classes")
    variable = read_variable(field, context, needed)
    rare = field.get("rare_classes", []).positions(len(classes or ())).tolist()
    return Target(variable, family.for_classes(classes), classes or None, dict.fromkeys(rare, 1))


def _write_strata(strata: Strata) -> dict[str, Any]:
    return {
        "variables": [write_variable(each, needed=True) for each in strata.variables],
        "imputes": strata.imputes,
        **_write_levels(strata.levels),
    }


def _read_strata(field: Field, context: Mapping[str, Any]) -> Strata:
    variables = tuple(read_variable(each, context, True) for each in field["variables"].items())
    field["variables"].require(variables, "one variable or more")
    return Strata(variables, field["imputes"].boolean(), _read_levels(field))


def _write_labels(labels: Mapping[str, ReaderLabel]) -> dict[str, Any]:
    return {
        name: {"name": each.name, "unit": each.unit, "levels": list(map(list, each.levels.items()))}
        for name, each in labels.items()
    }


def _read_label(field: Field) -> ReaderLabel:
    pairs = [each.items(2) for each in field["levels"].items()]
    levels = {level.label(): text.text() for level, text in pairs}
    return ReaderLabel(field["name"].text(), field["unit"].text(), levels)


def write_rule(rule: Rule) -> dict[str, Any]:
    """Write a rule as it stands; see ``disclosure`` for what to leave out first."""
    summary = rule.summary
    known = ~np.isnan(summary.sd)
    return {
        "target": write_target(rule.target),
        "loss": rule.family.loss_name,
        "offset": None if rule.offset is None else write_variable(rule.offset, needed=True),
        "by_position": rule.by_position,
        "design": write_design(rule.covariates),
        "names": list(rule.names),
        **write_baseline(rule.baseline),
        **({"strata": _write_strata(rule.strata)} if rule.strata else {}),
        "coefficients": sparse_vector(rule.coefficients),
        **(
            {"curves": {name: asdict(each) for name, each in rule.curves.items()}}
            if rule.curves
            else {}
        ),
        **({"labels": _write_labels(rule.labels)} if rule.labels else {}),
        "training": {
            "rows": summary.rows,
            "centre": sparse_vector(summary.centre, known),
            "spread": sparse_vector(summary.sd, known),
            "rare": np.flatnonzero(summary.rare).tolist(),
            "limits": {name: list(pair) for name, pair in rule.ranges.limits.items()},
            "offset": list(rule.ranges.offset) if rule.ranges.offset else None,
            **({"rare_target": True} if rule.rare_target else {}),
        },
    }


def _read_ranges(field: Field) -> Ranges:
    """Read the plausible values, which a file before version 3 does not have."""

    def pair(each: Field) -> tuple[float, float]:
        first, second = each.numbers(2).tolist()
        return first, second

    limits = {name: pair(each) for name, each in field.get("limits", {}).entries().items()}
    field.require(all(low < high for low, high in limits.values()), "limits that rise")
    offset = field.get("offset").optional(pair)
    field.require(offset is None or offset[1] > 0, "an offset's positive standard deviation")
    return Ranges(limits, offset)


def _read_summary(field: Field, size: int) -> ColumnSummary:
    """Read the training columns' centres and standard deviations, which are NaN where withheld."""
    centre = field["centre"].vector(size, np.nan)
    sd = field["spread"].vector(size, np.nan)
    field["spread"].require(not (sd <= 0).any(), "positive")
    withheld = np.isnan(sd)
    field["centre"].require((np.isnan(centre) == withheld).all(), "beside each standard deviation")
    rare = np.isin(np.arange(size), field["rare"].positions(size))
    return ColumnSummary(field["rows"].count(), centre, sd, rare, ~withheld)


def _read_covariate_curve(field: Field) -> CovariateCurve:
    knots = field["knots"].numbers()
    field["knots"].require(len(knots) > 1 and (np.diff(knots) > 0).all(), "two or more that rise")
    values = field["values"].numbers(len(knots))
    return CovariateCurve(
        tuple(knots.tolist()),
        tuple(values.tolist()),
        field["slope"].number(),
        field["sd"].number(0),
    )


def _check_rule(field: Field, rule: Rule) -> None:
    """Refuse a rule whose parts do not agree."""
    field["loss"].require(rule.family.name == rule.target.family.name, "one of the target's family")
    strata = 1 if rule.strata is None else len(rule.strata.levels.values)
    fits_family = rule.family.accepts_baseline(rule.baseline, rule.target.classes, strata)
    field.require(fits_family, "a rule whose baseline suits its target and its strata")
    names = set(rule.names)
    names_agree = "Intercept" not in names and names.issuperset(rule.covariates.names)
    field["names"].require(names_agree, "the design's")
    outside_design = np.delete(rule.coefficients, rule.positions)
    field["coefficients"].require(not outside_design.any(), "on terms that the design has")
    if rule.curves:
        lone_columns = {rule.names[span[0]] for span in rule.spans().values() if len(span) == 1}
        field["curves"].require(lone_columns.issuperset(rule.curves), "of used terms of one column")


def read_rule(field: Field, context: Mapping[str, Any]) -> Rule:
    """Read a rule, and check that its parts agree."""
    names = field["names"].texts()
    summary = _read_summary(field["training"], len(names))
    rule = Rule(
        covariates=read_design(field["design"], context),
        names=names,
        baseline=read_baseline(field),
        coefficients=field["coefficients"].vector(len(names)),
        target=read_target(field["target"], context),
        family=LOSSES[field["loss"].text(LOSSES)],
        summary=summary,
        offset=field["offset"].optional(lambda each: read_variable(each, context, needed=True)),
        by_position=field["by_position"].boolean(),
        ranges=_read_ranges(field["training"]),
        rare_target=field["training"].get("rare_target", False).boolean(),
        strata=field.get("strata").optional(lambda each: _read_strata(each, context)),
        curves={
            name: _read_covariate_curve(each)
            for name, each in field.get("curves", {}).entries().items()
        },
        labels={
            name: _read_label(each) for name, each in field.get("labels", {}).entries().items()
        },
    )
    _check_rule(field, rule)
    return rule
