"""A rule as plain JSON values, and back. docs/file_format.md describes every key."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..design import Covariates, Imputer, Levels, Target, Variable
from ..families import FAMILIES, LOSSES, Baseline
from ..formula import TODAY, Block, Code, Coding, Factor, MissingIndicator, Term
from ..rule import ColumnSummary, Ranges, Rule, rare_positions
from . import version1_dialect
from .expression_schema import (
    NotRunnableError,
    read_computed,
    read_counts,
    read_fills,
    write_computed,
)
from .json_files import Field, sparse_vector


def _write_factor(spec: Covariates, factor: Factor) -> dict[str, Any]:
    written: dict[str, Any]
    if isinstance(factor, MissingIndicator):
        return {"gaps_in": factor.column}
    if isinstance(factor, Code):
        fills = spec.imputer.of_inputs(factor).values
        written = {"name": factor.text, "expression": write_computed(spec.computed[factor], fills)}
    else:
        written = {"column": factor}
        if factor in spec.imputer.numbers:
            written["fill"] = spec.imputer.numbers[factor]
    if levels := spec.levels.get(factor):
        rare = rare_positions(levels.counts, len(levels.values))
        written.update(levels=list(levels.values), commonest=levels.commonest, rare=rare)
    return written


def write_coding(coding: Coding | None) -> dict[str, Any] | None:
    """Write how a factor enters one block."""
    if coding is None:
        return None
    return (
        {"reference": coding.reference}
        if coding.matrix is None
        else {"matrix": coding.matrix.tolist()}
    )


def write_design(spec: Covariates) -> dict[str, Any]:
    """Write the covariates."""
    place = {f: at for at, f in enumerate(dict.fromkeys(f for term in spec.terms for f in term))}
    terms = []
    for term, width in zip(spec.terms, spec.widths, strict=True):
        terms.append({"factors": [place[factor] for factor in term], "width": width})
        if term in spec.blocks:
            terms[-1]["blocks"] = [
                [[place[factor], write_coding(coding)] for factor, coding in block]
                for block in spec.blocks[term]
            ]
    return {
        "columns": list(spec.columns),
        "required": list(spec.required),
        "spare": list(spec.spare),
        "binary": sorted(spec.binary),
        "imputes": spec.imputer.imputes,
        **version1_dialect.write_mark(spec.dialect),
        "factors": [_write_factor(spec, factor) for factor in place],
        "terms": terms,
        "names": list(spec.names),
    }


def _read_coding(field: Field, levels: Levels | None) -> Coding | None:
    field.require((field.value is None) == (levels is None), "a coding just for a categorical")
    if levels is None:
        return None
    if "matrix" in field.entries():
        return Coding(matrix=field["matrix"].matrix(len(levels.values)))
    return Coding(field["reference"].optional(lambda each: each.count(len(levels.values))))


def _read_term(
    field: Field, factors: list[Factor], levels: Mapping[Factor, Levels]
) -> tuple[Term, int, tuple[Block, ...] | None]:
    places = field["factors"].positions(len(factors), increasing=False).tolist()
    term = tuple(factors[at] for at in places)
    width = field["width"].count()
    field.require(term, "a term with factors")
    blocks = None
    least = 1
    if any(factor in levels for factor in term):
        blocks = []
        least = 0
        for block in field["blocks"].items():
            members = [
                (factors[a.count(len(factors))], b) for a, b in (m.items(2) for m in block.items())
            ]
            block.require(members and {f for f, _ in members} <= set(term), "the term's factors")
            block.require(len(dict(members)) == len(members), "free of repeats")
            blocks.append(tuple((f, _read_coding(coding, levels.get(f))) for f, coding in members))
            least += math.prod(c.width(len(levels[f].values)) for f, c in blocks[-1] if c)
    # Only an expression can have several numeric columns.
    exact = all(factor in levels or not isinstance(factor, Code) for factor in term)
    field["width"].require(width == least if exact else width >= least, "its number of columns")
    return term, width, None if blocks is None else tuple(blocks)


def read_design(field: Field, context: Mapping[str, Any]) -> Covariates:
    """Read the covariates."""
    imputes = field["imputes"].flag()
    factors = list[Factor]()
    numbers = []
    medians = {}
    fills = {}
    computed = {}
    levels = dict[Factor, Levels]()
    for each in field["factors"].items():
        factor: Factor
        if "gaps_in" in each.entries():
            factors.append(MissingIndicator(each["gaps_in"].text()))
            continue
        if "expression" in each.entries():
            factor = Code(each["name"].text())
            computed[factor] = read_computed(each["expression"], context)
            fills[factor] = read_fills(each["expression"], computed[factor])
        else:
            factor = each["column"].text()
        if "levels" in each.entries():
            values = each["levels"].labels()
            commonest = each["commonest"].count(len(values))
            levels[factor] = Levels(values, commonest, read_counts(each["rare"], len(values)))
        elif isinstance(factor, str):
            numbers.append(factor)
            if imputes:
                medians[factor] = each["fill"].number()
        factors.append(factor)
    terms = [_read_term(each, factors, levels) for each in field["terms"].items()]
    spec = Covariates(
        columns=field["columns"].texts(),
        terms=tuple(term for term, _, _ in terms),
        names=field["names"].texts(),
        widths=tuple(width for _, width, _ in terms),
        numbers=tuple(dict.fromkeys(numbers)),
        imputer=Imputer(imputes, medians, fills),
        computed=computed,
        levels=levels,
        blocks={term: blocks for term, _, blocks in terms if blocks is not None},
        binary=frozenset(field["binary"].texts()),
        required=field["required"].texts(),
        spare=field["spare"].texts(),
        dialect=version1_dialect.read_mark(field) or TODAY,
    )
    in_terms = list(dict.fromkeys(factor for term in spec.terms for factor in term))
    field["factors"].require(factors == in_terms, "the terms' factors, in their order")
    field["terms"].require(len(set(map(frozenset, spec.terms))) == len(terms), "free of repeats")
    field["names"].require(len(spec.names) == sum(spec.widths), "one for each design column")
    read = {*spec.reads(spec.terms), *spec.binary, *spec.required, *spec.spare}
    field["columns"].require(read <= set(spec.columns), "every column that is read")
    return spec


def write_variable(variable: Variable, needed: bool) -> dict[str, Any]:
    """Write an outcome or an offset. One that is not ``needed`` may keep its name alone."""
    expression = None
    try:
        expression = write_computed(variable.computed, {}) if variable.computed else None
    except NotRunnableError:
        if needed:
            raise
    return {"name": variable.name, "expression": expression, "replayable": variable.replayable}


def read_variable(field: Field, context: Mapping[str, Any], needed: bool) -> Variable:
    """Read an outcome or an offset."""
    computed = None
    try:
        computed = field["expression"].optional(lambda each: read_computed(each, context, needed))
    except NotRunnableError:
        if needed:  # without its target a rule still predicts, and evaluate() asks for endog
            raise
    return Variable(field["name"].text(), computed, field["replayable"].flag())


def write_target(target: Target, needed: bool = False) -> dict[str, Any]:
    """Write the target."""
    classes = None if target.classes is None else list(target.classes)
    return {
        **write_variable(target.variable, needed),
        "family": target.family.name,
        "classes": classes,
    }


def read_target(field: Field, context: Mapping[str, Any], needed: bool = False) -> Target:
    """Read the target."""
    family = FAMILIES[field["family"].text(FAMILIES)]
    classes = field["classes"].optional(Field.labels)
    field["classes"].require(family.accepts(classes or ()), "the two classes")
    return Target(read_variable(field, context, needed), family, classes or None)  # type: ignore[arg-type]


def _write_baseline(baseline: Baseline) -> dict[str, Any]:
    written: dict[str, Any] = {"intercept": baseline.intercept}
    if baseline.points:
        written["baseline"] = {"points": list(baseline.points), "shifts": list(baseline.shifts)}
    return written


def _read_baseline(rule: Field) -> Baseline:
    intercept = rule["intercept"].number()
    if "baseline" not in rule.entries():
        return Baseline(intercept)
    points = rule["baseline"]["points"].labels()
    shifts = rule["baseline"]["shifts"].numbers(len(points))
    return Baseline(intercept, points, tuple(shifts.tolist()))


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
        **_write_baseline(rule.baseline),
        "coefficients": sparse_vector(rule.coefficients),
        "training": {
            "rows": summary.rows,
            "centre": sparse_vector(summary.centre, known),
            "spread": sparse_vector(summary.sd, known),
            "rare": np.flatnonzero(summary.rare).tolist(),
            "limits": {name: list(pair) for name, pair in rule.ranges.limits.items()},
            "offset": rule.ranges.offset and list(rule.ranges.offset),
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


def read_rule(field: Field, context: Mapping[str, Any]) -> Rule:
    """Read a rule, and check that its parts agree."""
    names = field["names"].texts()
    training = field["training"]
    centre, spread = (training[key].vector(len(names), np.nan) for key in ("centre", "spread"))
    training["spread"].require(not (spread <= 0).any(), "positive")
    training["centre"].require((np.isnan(centre) == np.isnan(spread)).all(), "beside each spread")
    rare = np.isin(np.arange(len(names)), training["rare"].positions(len(names)))
    rule = Rule(
        covariates=read_design(field["design"], context),
        names=names,
        baseline=_read_baseline(field),
        coefficients=field["coefficients"].vector(len(names)),
        target=read_target(field["target"], context),
        family=LOSSES[field["loss"].text(LOSSES)],
        summary=ColumnSummary(training["rows"].count(), centre, spread, rare, ~np.isnan(spread)),
        offset=field["offset"].optional(lambda each: read_variable(each, context, needed=True)),
        by_position=field["by_position"].flag(),
        ranges=_read_ranges(training),
    )
    field["loss"].require(rule.family.name == rule.target.family.name, "one of the target's family")
    known = set(names)
    field["names"].require(
        "Intercept" not in known and known.issuperset(rule.covariates.names), "the design's"
    )
    field["coefficients"].require(
        not np.delete(rule.coefficients, rule.positions).any(), "on terms that the design has"
    )
    return rule
