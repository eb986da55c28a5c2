"""A fit in a file: its rule, and beside it the diagnostics. See docs/file_format.md."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..estimators import METHODS, Component, Estimate, cautions, estimates, methods
from ..fitting import WITHHELD, Indicator, Record, SiteUse
from ..rule import FEWEST_ROWS, Rule
from . import version1
from .json_files import Field, Format, or_null, sparse_vector
from .rule_schema import read_rule
from .sharing import SharedRule
from .version1_dialect import warn_of_corrected_readings
from .version2 import marked_as_format2, warn_of_old_readings

VERSION = 3
FILE = Format(
    "auxtrans rule", "rule", VERSION, "Restore it from a copy, or fit and save the rule again."
)
_MOST_COEFFICIENTS = 50_000_000  # over all components, once they are written out


def _write_component(each: Component) -> dict[str, Any]:
    def lists(value: Any) -> dict[str, Any]:
        return {key: np.asarray(item).tolist() for key, item in asdict(value).items()}

    return {
        "w": sparse_vector(each.w),
        "delta": sparse_vector(each.delta),
        "gamma": float(each.gamma),
        "intercept": float(each.intercept),
        "converged": bool(each.converged),
        "lambda_pool": or_null(each.lambda_pool),
        "lambda_cal": or_null(each.lambda_cal),
        "curves": {step: lists(curve) for step, curve in each.curves.items()},
        "k_star": each.k_star,
        "ties": each.ties,
        "candidates": None if each.candidates is None else lists(each.candidates),
    }


def _read_curve(field: Field) -> estimates.Curve:
    penalties = field["penalties"].numbers()
    field["penalties"].require(
        (np.diff(penalties) <= 0).all() and (penalties >= 0).all(), "falling"
    )
    loss, se = (field[key].numbers(len(penalties)) for key in ("loss", "se"))
    return estimates.Curve(
        penalties, loss, np.abs(se), field["folds"].count(), field["chosen"].count(len(loss))
    )


def _read_component(field: Field, size: int) -> Component:
    def candidates(each: Field) -> estimates.Candidates:
        columns = each["columns"].positions(size, increasing=False)
        each["columns"].require(k_star in columns.tolist(), "a list that holds k_star")
        gamma, nonzero, loss = (each[k].numbers(len(columns)) for k in ("gamma", "nonzero", "loss"))
        return estimates.Candidates(columns, gamma, nonzero.clip(0, size).astype(int), loss)

    k_star = field["k_star"].optional(lambda each: each.count(size))
    return Component(
        w=field["w"].vector(size),
        delta=field["delta"].vector(size),
        gamma=field["gamma"].number(),
        intercept=field["intercept"].number(),
        converged=field["converged"].flag(),
        lambda_pool=field["lambda_pool"].number_or_nan(0),
        lambda_cal=field["lambda_cal"].number_or_nan(0),
        curves={step: _read_curve(each) for step, each in field["curves"].entries().items()},
        k_star=k_star,
        ties=field["ties"].count(),
        candidates=field["candidates"].optional(candidates),
    )


def _write_indicator(each: Indicator) -> dict[str, Any]:
    few = min(each.prevalence, 1 - each.prevalence) * each.count < FEWEST_ROWS - 1e-9
    if few:
        cut = None if each.cut is None else WITHHELD
        values = each.values
        if values and each.origin >= 0 and not set(values) <= {0, 1}:
            cut = WITHHELD
            values = ()  # the rarer value may be one patient's
        each = replace(each, cut=cut, values=values, prevalence=np.nan)
    return {**asdict(each), "values": list(each.values), "prevalence": or_null(each.prevalence)}


def _read_indicator(field: Field, auxiliaries: int) -> Indicator:
    values = field["values"].labels()
    origin = field["origin"]
    field["values"].require(len(values) in (0, 2), "two values or none")
    return Indicator(
        outcome=field["outcome"].text(),
        origin=-1 if origin.value == -1 else origin.count(auxiliaries),
        cut=field["cut"].optional(Field.label),
        values=values,
        flipped=field["flipped"].flag(),
        count=field["count"].count(),
        prevalence=field["prevalence"].number_or_nan(0),
        pooled=field["pooled"].flag(),
    )


def _read_site(field: Field) -> SiteUse:
    outcomes, against = (field[key].texts(distinct=False) for key in ("outcomes", "against"))
    rows, withheld, replaced = (field[key].count() for key in ("rows", "withheld", "replaced"))
    return SiteUse(
        field["name"].text(),
        rows,
        outcomes,
        against,
        withheld,
        replaced,
        field["agreement"].number(),
    )


def _read_estimate(field: Field, rule: Rule, origins: list[int]) -> Estimate:
    def verdicts(each: Field) -> estimates.Verdicts:
        each["auxiliaries"].require(each["auxiliaries"].value == origins, "the pooled auxiliaries")
        change, noise = (each[key].numbers(len(origins)) for key in ("change", "noise"))
        kept = np.array([item.flag() for item in each["kept"].items(len(origins))], bool)
        return estimates.Verdicts(
            np.array(origins, int), change, noise, kept, each["converged"].flag()
        )

    def direction(each: Field) -> estimates.Direction:
        numbers = (each[key].number() for key in ("penalty", "heldout_loss", "weight"))
        return estimates.Direction(each["outcomes"].text(), each["norm"].text(), *numbers)

    def borrowing(each: Field) -> estimates.Borrowing:
        share, gain, se = (each[key].number() for key in ("share", "gain", "se"))
        return estimates.Borrowing(share, gain, se, each["helpful"].flag())

    weights = field["index_weights"].optional(Field.numbers)
    field["index_weights"].require(
        weights is None or len(weights) > max(origins, default=0), "one for each auxiliary"
    )
    size = len(rule.names)
    components = field["components"].items()
    field["components"].require(0 < len(components) * size <= _MOST_COEFFICIENTS, "fewer, but some")
    estimate = Estimate(
        components=tuple(_read_component(each, size) for each in components),
        verdicts=field["verdicts"].optional(verdicts),
        directions=tuple(map(direction, field["directions"].items())),
        borrowing=field["borrowing"].optional(borrowing),
        index_weights=() if weights is None else tuple(weights.tolist()),
        helpful=tuple(field["helpful"].positions(max(origins, default=0) + 1).tolist()),
    )
    with np.errstate(all="ignore"):
        summed = np.r_[estimate.intercept, estimate.borrowed + estimate.correction]
        agree = np.allclose(summed, np.r_[rule.intercept, rule.coefficients], rtol=1e-9, atol=0)
    field["components"].require(agree, "parts whose mean is the rule")
    return estimate


def _write_fit(record: Record, rule: SharedRule) -> dict[str, Any]:
    estimate = record.estimate
    verdicts = estimate.verdicts
    return {
        "formula": record.formula,
        "method": record.method_name,
        **{key: getattr(record, key) for key in ("solver", "random_state", "nobs", "nobs_source")},
        **{key: getattr(record, key) for key in ("events", "dropped", "settings")},
        "auxiliaries": list(record.auxiliaries),
        "indicators": list(map(_write_indicator, record.indicators)),
        "components": list(map(_write_component, estimate.components)),
        "verdicts": verdicts and {k: np.asarray(v).tolist() for k, v in asdict(verdicts).items()},
        "directions": list(map(asdict, estimate.directions)),
        "borrowing": estimate.borrowing and asdict(estimate.borrowing),
        "index_weights": list(estimate.index_weights) or None,
        "helpful": list(estimate.helpful),
        "notes": rule.notes(record.notes),
        "sites": [
            {**asdict(s), "outcomes": [*s.outcomes], "against": [*s.against]} for s in record.sites
        ],
        "signs": list(record.trouble_signs or ()),
    }


def from_content(content: Field, context: Mapping[str, Any]) -> Record:
    """Read a record, and check that its parts agree."""
    rule = read_rule(content, context)
    fit = content["fit"]
    auxiliaries = fit["auxiliaries"].texts(distinct=False)
    indicators = tuple(
        _read_indicator(each, len(auxiliaries)) for each in fit["indicators"].items()
    )
    origins = [indicator.origin for indicator in indicators]
    fit["indicators"].require(origins == sorted(origins), "in the order of their outcomes")
    return Record(
        rule=rule,
        formula=fit["formula"].optional(Field.text),
        method_name=fit["method"].text([*METHODS, *methods.DERIVED]),
        solver=fit["solver"].text(("path", "cvxpy")),
        random_state=fit["random_state"].count(np.inf),
        nobs=fit["nobs"].count(),
        nobs_source=fit["nobs_source"].count(),
        events=fit["events"].optional(Field.count),
        dropped=fit["dropped"].count(),
        auxiliaries=auxiliaries,
        indicators=indicators,
        estimate=_read_estimate(fit, rule, sorted(set(origins) - {-1})),
        notes=fit["notes"].texts(distinct=False),
        trouble_signs=tuple(each.text(cautions.TROUBLE_SIGNS) for each in fit["signs"].items()),
        sites=tuple(map(_read_site, fit["sites"].items())),
        settings={
            key: each.optional(Field.label) for key, each in fit["settings"].entries().items()
        },
    )


def write(record: Record, path: Any) -> None:
    """Save a record, and say what in it rests on few patients."""
    rule = SharedRule(record.rule, record.used)
    rule.save(FILE, path, {"fit": _write_fit(record, rule)})


def read(path: Any, context: Mapping[str, Any], max_mb: float) -> Record:
    """Load a record of any version."""
    content, version = FILE.read(path, max_mb)
    with FILE.checking(path):
        if version == 1:
            record = from_content(version1.migrated(content, context), context)
            record = version1.finished(record, content)
        else:
            record = from_content(marked_as_format2(content) if version == 2 else content, context)
    if version == 1:
        warn_of_corrected_readings(record.rule)
    warn_of_old_readings(record.rule.expressions, "rule")
    return record
