"""Opening a version-1 file, by restating it in today's schema.

Version 1 held the fields of the classes of its day, with formulaic's state inside. The rule is
marked with the reading of ``version1_dialect``, so it predicts just as it did.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..design import DEFAULT_MAX_GB, SizeLimit, lay_out
from ..fitting import Record
from ..formula import Code, Coded, Expression, Factor, Numeric, label, provided, transforms
from ..rule import FEWEST_ROWS, ColumnSummary, rare_positions
from .expression_schema import (
    NotRunnableError,
    read_expression,
    read_value,
    write_learned,
    write_value,
)
from .rule_schema import write_coding
from .version1_dialect import MARK
from .write_and_read_files import Field, or_null, sparse_vector

#: The kinds of column that have since been renamed.
_KINDS = {"label": "category"}
#: Laying out a term takes time that doubles with each categorical factor.
_MOST_CATEGORICAL_FACTORS = 12
#: A count that is recovered from a mean may fall this far short of its whole number.
_COUNT_TOLERANCE = 1e-6


def _training_rows(old: Mapping[str, Any]) -> int:
    return old["nobs"] + old["nobs_source"]


def _expression(
    old: Mapping[str, Any], context: Mapping[str, Any]
) -> tuple[dict[str, Any], Expression]:
    """Restate an expression's text and names, and read the result."""
    written = {
        "code": old["text"],
        "columns": list(old["columns"]),
        "types": {},
        "constants": {name: write_value(value) for name, value in old["constants"].items()},
        "passed": list(old["passed"]),
        "learned": {},
        "constant": False,
        MARK: True,
    }
    return written, read_expression(Field(written, "an expression"), context)


def _column_type(kind: str | list[Any], fill: Any) -> dict[str, Any]:
    """Restate a column's type. An ordered scale was the list of its levels, with no counts."""
    if not isinstance(kind, list):
        return {"fill": fill, "kind": _KINDS.get(kind, kind)}
    every_level = list(range(len(kind)))
    return {"fill": fill, "kind": "ordered", "levels": kind, "commonest": 0, "rare": every_level}


def _computed(
    old: Mapping[str, Any], context: Mapping[str, Any]
) -> tuple[dict[str, Any], Expression]:
    """Restate an expression with its columns' types and what it learned."""
    written, expression = _expression(old["expression"], context)
    for name, kind in old["kinds"].items():
        written["types"][name] = _column_type(kind, old["fills"].get(name))
    for index, state in old["state"].items():
        learned = transforms.describe(expression.function_at(int(index)), state)
        written["learned"][index] = write_learned(learned)
    written["constant"] = old["constant"]
    return written, expression


def _dummy_counts(old: Mapping[str, Any]) -> Any:
    """Recover how many rows had each dummy from its mean; NaN for any other column."""
    mean = old["mean"]
    sd = old["scale"]
    rows = _training_rows(old)
    with np.errstate(all="ignore"):
        is_dummy = np.isclose(sd**2, mean * (1 - mean), rtol=1e-9, atol=0)
        # A very rare dummy's standard deviation was set by its largest deviation instead.
        least_sd = np.maximum(mean, 1 - mean) / max(5, math.sqrt(rows / 2))
        is_rare_dummy = np.isclose(sd, least_sd)
    return np.where(is_dummy | is_rare_dummy, mean * rows, np.nan)


def _as_factor(key: Any) -> str | Code:
    """Read a factor, which was a column's name or a tuple of an expression's text."""
    return key if isinstance(key, str) else Code(*key)


def _levels(
    name: str, old: Mapping[str, Any], dummy_counts: Mapping[str, float], rows: int
) -> dict[str, Any]:
    """Restate a factor's levels. One whose count cannot be recovered is taken to be rare."""
    levels = list(old["values"])
    counts = [dummy_counts.get(f"{name}[T.{level}]", np.nan) for level in levels]
    if np.isnan(counts).sum() == 1:  # the reference has the other rows
        counts = np.nan_to_num(counts, nan=rows - np.nansum(counts)).tolist()
    whole_counts = tuple(round(count) if count >= 1 else 1 for count in counts)
    rare = rare_positions(whole_counts, len(levels))
    return {"levels": levels, "commonest": old["commonest"], "rare": rare}


def _factors(
    old: Mapping[str, Any], context: Mapping[str, Any]
) -> tuple[dict[Factor, dict[str, Any]], list[str], dict[Factor, Numeric | Coded]]:
    """Restate each factor. Return too the columns that they read, and stand-ins for values."""
    covariates = old["covariates"]
    dummy_counts = dict(zip(covariates["names"], _dummy_counts(old), strict=True))
    fills = {}
    if covariates["medians"] is not None:
        fills = dict(zip(covariates["numbers"], covariates["medians"].tolist(), strict=True))
    factors: dict[Factor, dict[str, Any]] = {}
    columns: list[str] = []
    stand_ins: dict[Factor, Numeric | Coded] = {}
    for key in dict.fromkeys(itertools.chain(*covariates["terms"])):
        factor = _as_factor(key)
        coded = Coded(None)
        if isinstance(factor, Code):
            written, expression = _computed(covariates["computed"][key], context)
            factors[factor] = {"name": factor.text, "expression": written}
            columns += expression.columns
            stand_ins[factor] = Numeric(np.zeros((1, 1)))
            if key in covariates["levels"]:
                coded = expression.coding()
        else:
            factors[factor] = {"column": key}
            if key in fills:
                factors[factor]["fill"] = fills[key]
            columns.append(key)
        if old_levels := covariates["levels"].get(key):
            levels = _levels(label(factor), old_levels, dummy_counts, _training_rows(old))
            factors[factor].update(levels)
            stand_ins[factor] = replace(coded, levels=levels["levels"])
    return factors, list(dict.fromkeys(columns)), stand_ins


def _terms(
    covariates: Mapping[str, Any],
    factors: Iterable[Factor],
    stand_ins: dict[Factor, Numeric | Coded],
) -> list[dict[str, Any]]:
    """Restate the terms. Version 1 did not save their codings, so they are laid out again."""
    for keys in covariates["terms"]:
        if sum(key in covariates["levels"] for key in keys) > _MOST_CATEGORICAL_FACTORS:
            raise ValueError("a term has too many factors")
    terms = [tuple(map(_as_factor, keys)) for keys in covariates["terms"]]
    blocks = lay_out(terms, stand_ins, SizeLimit(1, 8, DEFAULT_MAX_GB)).blocks
    position = {factor: index for index, factor in enumerate(factors)}
    written = []
    for term, width in zip(terms, covariates["widths"], strict=True):
        written_blocks = [
            [[position[factor], write_coding(coding)] for factor, coding in block]
            for block in blocks.get(term, ())
        ]
        positions = [position[factor] for factor in term]
        written.append({"factors": positions, "width": width, "blocks": written_blocks})
    return written


def _design(old: Mapping[str, Any], context: Mapping[str, Any]) -> dict[str, Any]:
    covariates = old["covariates"]
    factors, columns, stand_ins = _factors(old, context)
    return {
        "columns": columns,
        "required": [],
        "spare": [],
        "binary": [],
        "imputes": covariates["medians"] is not None,
        MARK: True,
        "factors": list(factors.values()),
        "terms": _terms(covariates, factors, stand_ins),
        "names": list(covariates["names"]),
    }


def _target(old: Mapping[str, Any], context: Mapping[str, Any]) -> dict[str, Any]:
    written = None
    replayable = True
    try:
        if old["expression"] is not None:
            written, expression = _expression(old["expression"], context)
            # What a transform learned for the target was never saved.
            replayable = not any(
                transforms.learns(provided().get(name)) for name in expression.names
            )
            written["constant"] = not replayable
    except NotRunnableError:
        pass  # the rule predicts without its target
    return {
        "name": old["name"],
        "expression": written,
        "replayable": replayable,
        "family": "binomial",
        "classes": [old["negative"], old["positive"]],
    }


def _with_lists(old: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """Restate an object of arrays as one of lists."""
    if old is None:
        return None
    return {key: np.asarray(value).tolist() for key, value in old.items() if key != "type"}


def _curves(component: Mapping[str, Any]) -> dict[str, Any]:
    """Restate the tuning curves. Version 1 did not save which point of each was chosen."""
    penalties = {"pool": component["lambda_pool"], "calibration": component["lambda_cal"]}
    curves = {}
    for step, curve in component["curves"].items():
        penalty = penalties.get(step)
        if penalty is None:
            chosen = np.argmin(curve["loss"])
        else:
            chosen = np.argmin(np.abs(curve["penalties"] - penalty))
        curves[step] = {**(_with_lists(curve) or {}), "chosen": int(chosen)}
    return curves


def _component(old: Mapping[str, Any], size: int) -> dict[str, Any]:
    if old["w"].shape != (size,) or old["delta"].shape != (size,):
        raise ValueError("coefficients do not match the columns")
    return {
        **{key: old[key] for key in ("gamma", "intercept", "converged", "k_star", "ties")},
        **{key: sparse_vector(old[key]) for key in ("w", "delta")},
        **{key: or_null(old[key]) for key in ("lambda_pool", "lambda_cal")},
        "curves": _curves(old),
        "candidates": _with_lists(old["candidates"]),
    }


def _coefficients(components: Sequence[Mapping[str, Any]]) -> Floats:
    """Return mean(gamma * w) + mean(delta), over the components."""
    with np.errstate(all="ignore"):
        borrowed = np.mean([each["gamma"] * each["w"] for each in components], axis=0)
        correction = np.mean([each["delta"] for each in components], axis=0)
        return borrowed + 0.0 + correction  # adding 0.0 turns -0.0 into 0.0


def _fit(old: Mapping[str, Any], size: int) -> dict[str, Any]:
    """Restate how a rule with ``size`` design columns was fitted."""
    estimate = old["estimate"]
    components = [_component(each, size) for each in estimate["parts"]]
    outcomes = zip(old["indicators"], old["origin"].tolist(), old["pooled"].tolist(), strict=True)
    return {
        **{key: old[key] for key in ("formula", "method", "solver", "random_state", "nobs")},
        **{key: old[key] for key in ("nobs_source", "events", "dropped")},
        **{key: list(old[key]) for key in ("auxiliaries", "notes")},
        "settings": {},
        "signs": [],
        "sites": [],
        "indicators": [
            {**each, "values": list(each["values"]), "origin": origin, "pooled": pooled}
            for each, origin, pooled in outcomes
        ],
        "components": components,
        "verdicts": _with_lists(estimate["verdicts"]),
        "directions": list(estimate["directions"]),
        "borrowing": None,
        "index_weights": None,
        "helpful": [],  # version 1 said so without held-out evidence
    }


def migrated(content: Field, context: Mapping[str, Any]) -> Field:
    """Restate a version-1 record. Today's reader then checks it like any other."""
    old = read_value(content.value)
    components = old["estimate"]["parts"]
    names = list(old["covariates"]["names"])
    if not components or any(old[key].shape != (len(names),) for key in ("mean", "scale")):
        raise ValueError("coefficients do not match the columns")
    fit = _fit(old, len(names))
    every_column = np.ones(len(names), bool)
    rule = {
        "target": _target(old["target"], context),
        "loss": old["loss"],
        "offset": None,
        "by_position": old["formula"] is None,
        "design": _design(old, context),
        "names": names,
        "intercept": float(np.mean([each["intercept"] for each in components])),
        "coefficients": sparse_vector(_coefficients(components)),
        "training": {
            "rows": _training_rows(old),
            "centre": sparse_vector(old["mean"], every_column),
            "spread": sparse_vector(old["scale"], every_column),
            "rare": [],
        },
        "fit": fit,
    }
    return Field(rule, "rule")


def finished(record: Record, content: Field) -> Record:
    """Mark what may be saved again. Only a dummy's mean tells how many rows it rests on."""
    rule = record.rule
    summary = rule.summary
    counts = _dummy_counts(read_value(content.value))
    rare = np.minimum(counts, summary.rows - counts) < FEWEST_ROWS - _COUNT_TOLERANCE
    with np.errstate(all="ignore"):
        summary = ColumnSummary.of(
            rule.covariates, summary.rows, summary.centre, summary.sd, rare, ~np.isnan(counts)
        )
    return replace(record, rule=replace(rule, summary=summary))
