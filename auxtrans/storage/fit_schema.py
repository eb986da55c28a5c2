"""A fit in a file: its rule, and beside it the diagnostics. See docs/file_format.md."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..estimators import METHODS, Component, Estimate, estimates, methods, negative_transfer
from ..fitting import WITHHELD, Indicator, Record, SiteUse, known_totals, with_shared_counts
from ..rule import Rule
from . import version1
from .rule_schema import read_rule
from .sharing import SharedRule
from .version1_dialect import warn_of_corrected_readings
from .version2 import marked_as_format2, warn_of_old_readings
from .write_and_read_files import Field, Format, or_null, sparse_vector

VERSION = 3
FILE = Format(
    "auxtrans rule", "rule", VERSION, "Restore it from a copy, or fit and save the rule again."
)
#: The limit over all components, once their sparse vectors are written out.
_MOST_COEFFICIENTS = 50_000_000
#: The relative error by which the components' mean may differ from the rule.
_MEAN_TOLERANCE = 1e-9


def _write_arrays(value: Any) -> dict[str, Any] | None:
    """Write a dataclass of arrays and numbers, or None."""
    if value is None:
        return None
    return {key: np.asarray(item).tolist() for key, item in asdict(value).items()}


def _write_component(each: Component) -> dict[str, Any]:
    return {
        "w": sparse_vector(each.w),
        "delta": sparse_vector(each.delta),
        "gamma": float(each.gamma),
        "intercept": float(each.intercept),
        "converged": bool(each.converged),
        "lambda_pool": or_null(each.lambda_pool),
        "lambda_cal": or_null(each.lambda_cal),
        "curves": {step: _write_arrays(curve) for step, curve in each.curves.items()},
        "k_star": each.k_star,
        "ties": each.ties,
        "candidates": _write_arrays(each.candidates),
    }


def _read_curve(field: Field) -> estimates.Curve:
    penalties = field["penalties"].numbers()
    falling = (np.diff(penalties) <= 0).all() and (penalties >= 0).all()
    field["penalties"].require(falling, "falling")
    size = len(penalties)
    return estimates.Curve(
        penalties=penalties,
        loss=field["loss"].numbers(size),
        se=np.abs(field["se"].numbers(size)),
        folds=field["folds"].count(),
        chosen=field["chosen"].count(size),
    )


def _read_candidates(field: Field, size: int, k_star: int | None) -> estimates.Candidates:
    columns = field["columns"].positions(size, increasing=False)
    field["columns"].require(k_star in columns.tolist(), "a list that holds k_star")
    return estimates.Candidates(
        columns=columns,
        gamma=field["gamma"].numbers(len(columns)),
        nonzero=field["nonzero"].numbers(len(columns)).clip(0, size).astype(int),
        loss=field["loss"].numbers(len(columns)),
    )


def _read_component(field: Field, size: int) -> Component:
    k_star = field["k_star"].optional(lambda each: each.count(size))
    return Component(
        w=field["w"].vector(size),
        delta=field["delta"].vector(size),
        gamma=field["gamma"].number(),
        intercept=field["intercept"].number(),
        converged=field["converged"].boolean(),
        lambda_pool=field["lambda_pool"].number_or_nan(0),
        lambda_cal=field["lambda_cal"].number_or_nan(0),
        curves={step: _read_curve(each) for step, each in field["curves"].entries().items()},
        k_star=k_star,
        ties=field["ties"].count(),
        candidates=field["candidates"].optional(lambda each: _read_candidates(each, size, k_star)),
    )


def _shareable(indicator: Indicator) -> Indicator:
    """Withhold what would describe the patients on one side of an indicator, if they are few."""
    if not indicator.has_a_small_side:
        return indicator
    is_auxiliary = indicator.origin >= 0
    if is_auxiliary and not set(indicator.values) <= {0, 1}:
        # The rarer of its two values may be one patient's.
        return replace(indicator, cut=WITHHELD, values=(), prevalence=np.nan)
    cut = None if indicator.cut is None else WITHHELD
    return replace(indicator, cut=cut, prevalence=np.nan)


def _write_indicator(indicator: Indicator) -> dict[str, Any]:
    shared = _shareable(indicator)
    written = asdict(shared)
    written["values"] = list(shared.values)
    written["prevalence"] = or_null(shared.prevalence)
    del written["smaller_side"]
    for optional in ("approximate", "by_time"):
        if not written[optional]:
            del written[optional]
    return written


def _read_indicator(field: Field, auxiliaries: int) -> Indicator:
    values = field["values"].labels()
    origin = field["origin"]
    field["values"].require(len(values) in (0, 2), "two values or none")
    return Indicator(
        outcome=field["outcome"].text(),
        origin=-1 if origin.value == -1 else origin.count(auxiliaries),
        cut=field["cut"].optional(Field.label),
        values=values,
        flipped=field["flipped"].boolean(),
        count=field["count"].count(),
        prevalence=field["prevalence"].number_or_nan(0),
        pooled=field["pooled"].boolean(),
        approximate=field.get("approximate", False).boolean(),
        by_time=field.get("by_time", False).boolean(),
    )


def _write_site(site: SiteUse) -> dict[str, Any]:
    return {**asdict(site), "outcomes": list(site.outcomes), "against": list(site.against)}


def _read_site(field: Field) -> SiteUse:
    return SiteUse(
        outcomes=field["outcomes"].texts(distinct=False),
        against=field["against"].texts(distinct=False),
        rows=field["rows"].count(),
        withheld=field["withheld"].count(),
        replaced=field["replaced"].count(),
        name=field["name"].text(),
        agreement=field["agreement"].number(),
        epsilon=field.get("epsilon").optional(Field.number),
    )


def _read_verdicts(field: Field, origins: list[int]) -> estimates.Verdicts:
    field["auxiliaries"].require(field["auxiliaries"].value == origins, "the pooled auxiliaries")
    size = len(origins)
    return estimates.Verdicts(
        auxiliaries=np.array(origins, int),
        change=field["change"].numbers(size),
        noise=field["noise"].numbers(size),
        kept=np.array([each.boolean() for each in field["kept"].items(size)], bool),
        converged=field["converged"].boolean(),
    )


def _write_direction(direction: estimates.Direction) -> dict[str, Any]:
    written = asdict(direction)
    if direction.shape == estimates.STRAIGHT:
        del written["shape"]
    return written


def _read_direction(field: Field) -> estimates.Direction:
    return estimates.Direction(
        outcomes=field["outcomes"].text(),
        norm=field["norm"].text(),
        penalty=field["penalty"].number(),
        heldout_loss=field["heldout_loss"].number(),
        weight=field["weight"].number(),
        shape=field.get("shape", estimates.STRAIGHT).text(),
    )


def _read_borrowing(field: Field) -> estimates.Borrowing:
    borrowing = estimates.Borrowing(
        share=field["share"].number(),
        gain=field["gain"].number(),
        se=field["se"].number(),
        helpful=field["helpful"].boolean(),
        freedom=field.get("freedom").optional(Field.count),
    )
    return borrowing.if_shown()  # an older file said "helpful" on less evidence


def _read_index_weights(field: Field, auxiliaries: int) -> tuple[float, ...]:
    if field.value is None:
        return ()
    weights = field.numbers()
    field.require(len(weights) >= auxiliaries, "one for each auxiliary")
    return tuple(weights.tolist())


def _averages_to(estimate: Estimate, rule: Rule) -> bool:
    """Tell whether the mean of the components is the rule."""
    with np.errstate(all="ignore"):
        mean = np.r_[estimate.intercept, estimate.borrowed + estimate.correction]
        stated = np.r_[rule.intercept, rule.coefficients]
        return np.allclose(mean, stated, rtol=_MEAN_TOLERANCE, atol=0)


def _read_estimate(field: Field, rule: Rule, origins: list[int]) -> Estimate:
    """Read the estimate. ``origins`` are the positions of the auxiliaries that have indicators."""
    auxiliaries = max(origins, default=0) + 1
    index_weights = _read_index_weights(field["index_weights"], auxiliaries)
    size = len(rule.names)
    components = field["components"].items()
    field["components"].require(0 < len(components) * size <= _MOST_COEFFICIENTS, "fewer, but some")
    borrowing = field["borrowing"].optional(_read_borrowing)
    helpful = tuple(field["helpful"].positions(auxiliaries).tolist())
    estimate = Estimate(
        components=tuple(_read_component(each, size) for each in components),
        verdicts=field["verdicts"].optional(lambda each: _read_verdicts(each, origins)),
        directions=tuple(map(_read_direction, field["directions"].items())),
        borrowing=borrowing,
        index_weights=index_weights,
        helpful=helpful if borrowing is None or borrowing.helpful else (),
    )
    field["components"].require(_averages_to(estimate, rule), "parts whose mean is the rule")
    return estimate


def _write_fit(record: Record, rule: SharedRule) -> dict[str, Any]:
    estimate = record.estimate
    return {
        "formula": record.formula,
        "method": record.method_name,
        "solver": record.solver,
        "random_state": record.random_state,
        "nobs": record.nobs,
        "nobs_source": record.nobs_source,
        "events": record.events,
        "dropped": record.dropped,
        **({"approximate": list(record.approximate)} if record.approximate else {}),
        "settings": record.settings,
        "auxiliaries": list(record.auxiliaries),
        "indicators": list(map(_write_indicator, record.indicators)),
        "components": list(map(_write_component, estimate.components)),
        "verdicts": _write_arrays(estimate.verdicts),
        "directions": list(map(_write_direction, estimate.directions)),
        "borrowing": None if estimate.borrowing is None else asdict(estimate.borrowing),
        "index_weights": list(estimate.index_weights) or None,
        "helpful": list(estimate.helpful),
        "notes": rule.notes(record.notes),
        "sites": list(map(_write_site, record.sites)),
        "signs": list(record.trouble_signs or ()),
    }


def _read_settings(field: Field) -> dict[str, Any]:
    return {key: each.optional(Field.label) for key, each in field.entries().items()}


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
        approximate=fit.get("approximate", []).texts(),
        auxiliaries=auxiliaries,
        indicators=indicators,
        estimate=_read_estimate(fit, rule, sorted(set(origins) - {-1})),
        notes=fit["notes"].texts(distinct=False),
        trouble_signs=tuple(
            each.text(negative_transfer.TROUBLE_SIGNS) for each in fit["signs"].items()
        ),
        sites=tuple(map(_read_site, fit["sites"].items())),
        settings=_read_settings(fit["settings"]),
    )


def write(record: Record, path: Any) -> None:
    """Save a record, and say what in it rests on few patients."""
    record = with_shared_counts(record)
    rule = SharedRule(record.rule, record.used, known_totals(record))
    rule.save(FILE, path, {"fit": _write_fit(record, rule)})


def read(path: Any, context: Mapping[str, Any], max_mb: float) -> Record:
    """Load a record of any version."""
    content, version = FILE.read(path, max_mb)
    with FILE.checking(path):
        if version == 1:
            record = from_content(version1.migrated(content, context), context)
            record = version1.finished(record, content)
        elif version == 2:
            record = from_content(marked_as_format2(content), context)
        else:
            record = from_content(content, context)
    if version == 1:
        warn_of_corrected_readings(record.rule)
    warn_of_old_readings(record.rule.expressions, "rule")
    return record
