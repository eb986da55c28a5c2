"""Opening a version-1 file, by restating it in today's schema.

Version 1 held the fields of the classes of its day, with formulaic's own state inside. Its
expressions keep Python's operators and a float32's rounding, so it predicts just as it did.
"""

from __future__ import annotations

import ast
import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..design.assembly import DEFAULT_MAX_GB, SizeLimit, lay_out
from ..errors import warn
from ..fitting.record import Record
from ..formula import syntax
from ..formula.backend.transforms import Coded, Numeric, describe, learns
from ..formula.computed import Computed
from ..formula.expressions import Expression
from ..formula.program import MISSING_METHODS, PROVIDED
from ..formula.terms import Code, Factor
from ..rule.rule import ColumnSummary, Rule
from ..rule.small_counts import FEWEST_ROWS, rare_positions
from .expression_schema import (
    NotRunnableError,
    read_expression,
    read_value,
    write_learned,
    write_value,
)
from .json_files import Field, or_null, sparse_vector
from .rule_schema import write_coding

_KINDS = {"label": "category"}


def _expression(
    old: Mapping[str, Any], context: Mapping[str, Any]
) -> tuple[dict[str, Any], Expression]:
    written = {
        "code": old["text"],
        "columns": list(old["columns"]),
        "types": {},
        "constants": {name: write_value(value) for name, value in old["constants"].items()},
        "passed": list(old["passed"]),
        "learned": {},
        "constant": False,
        "as_stored": True,
    }
    return written, read_expression(Field(written, "an expression"), context)


def _computed(
    old: Mapping[str, Any], context: Mapping[str, Any]
) -> tuple[dict[str, Any], Expression]:
    written, expression = _expression(old["expression"], context)
    for name, kind in old["kinds"].items():
        written["types"][name] = known = {"fill": old["fills"].get(name)}
        if isinstance(kind, list):
            known.update(kind="ordered", levels=kind, commonest=0, rare=list(range(len(kind))))
        else:
            known["kind"] = _KINDS.get(kind, kind)
    for at, state in old["state"].items():
        written["learned"][at] = write_learned(describe(expression.function_at(int(at)), state))
    return {**written, "constant": old["constant"]}, expression


def _dummy_counts(old: Mapping[str, Any]) -> Any:
    """Recover how many rows had each dummy from its mean; NaN for any other column."""
    mean = old["mean"]
    rows = old["nobs"] + old["nobs_source"]
    with np.errstate(all="ignore"):
        is_dummy = np.isclose(old["scale"] ** 2, mean * (1 - mean), rtol=1e-9, atol=0)
        # A very rare dummy's spread was set by its largest deviation instead.
        floored = np.isclose(old["scale"], np.maximum(mean, 1 - mean) / max(5, math.sqrt(rows / 2)))
    return np.where(is_dummy | floored, mean * rows, np.nan)


def _design(old: Mapping[str, Any], context: Mapping[str, Any]) -> dict[str, Any]:
    spec = old["covariates"]
    rows = old["nobs"] + old["nobs_source"]
    counts = dict(zip(spec["names"], _dummy_counts(old), strict=True))
    medians = spec["medians"]
    fills = {} if medians is None else dict(zip(spec["numbers"], medians.tolist(), strict=True))
    place = {f: at for at, f in enumerate(dict.fromkeys(itertools.chain(*spec["terms"])))}
    factors = list[dict[str, Any]]()
    columns = list[str]()
    values = dict[Factor, Numeric | Coded]()
    for key in place:
        factor = key if isinstance(key, str) else Code(*key)
        coded = Coded(None)
        if isinstance(factor, Code):
            written, expression = _computed(spec["computed"][key], context)
            factors.append({"name": factor.text, "expression": written})
            columns += expression.columns
            values[factor] = Numeric(np.zeros((1, 1)))
            coded = expression.coding() if key in spec["levels"] else coded
        else:
            factors.append({"column": key, **({"fill": fills[key]} if key in fills else {})})
            columns.append(key)
        if levels := spec["levels"].get(key):
            names = list(levels["values"])
            name = getattr(factor, "text", key)
            known = [counts.get(f"{name}[T.{level}]", np.nan) for level in names]
            if np.isnan(known).sum() == 1:  # the reference has the other rows
                known = np.nan_to_num(known, nan=rows - np.nansum(known)).tolist()
            sure = tuple(round(count) if count >= 1 else 1 for count in known)
            rare = rare_positions(sure, len(names))
            factors[-1].update(levels=names, commonest=levels["commonest"], rare=rare)
            values[factor] = replace(coded, levels=names)

    terms = [tuple(f if isinstance(f, str) else Code(*f) for f in term) for term in spec["terms"]]
    if any(sum(f in spec["levels"] for f in term) > 12 for term in spec["terms"]):
        raise ValueError("a term has too many factors")
    blocks = lay_out(terms, values, SizeLimit(1, 8, DEFAULT_MAX_GB)).blocks
    number = {f if isinstance(f, str) else Code(*f): at for f, at in place.items()}
    return {
        "columns": list(dict.fromkeys(columns)),
        **{key: [] for key in ("required", "spare", "binary")},
        "imputes": medians is not None,
        "as_stored": True,
        "factors": factors,
        "terms": [
            {
                "factors": [number[factor] for factor in term],
                "width": width,
                "blocks": [
                    [[number[factor], write_coding(coding)] for factor, coding in block]
                    for block in blocks.get(term, ())
                ],
            }
            for term, width in zip(terms, spec["widths"], strict=True)
        ],
        "names": list(spec["names"]),
    }


def _target(old: Mapping[str, Any], context: Mapping[str, Any]) -> dict[str, Any]:
    written = None
    replayable = True
    try:
        if old["expression"] is not None:
            written, expression = _expression(old["expression"], context)
            # What a transform learned for the target was never saved.
            replayable = not any(learns(PROVIDED.get(name)) for name, _ in expression.program.names)
            written["constant"] = not replayable
    except NotRunnableError:
        pass
    return {
        "name": old["name"],
        "expression": written,
        "replayable": replayable,
        "family": "binomial",
        "classes": [old["negative"], old["positive"]],
    }


def _listed(old: Mapping[str, Any] | None) -> dict[str, Any] | None:
    return old and {k: np.asarray(v).tolist() for k, v in old.items() if k != "type"}  # type: ignore[return-value]


def _component(old: Mapping[str, Any], size: int) -> dict[str, Any]:
    if old["w"].shape != (size,) or old["delta"].shape != (size,):
        raise ValueError("coefficients do not match the columns")
    curves = {}
    for step, curve in old["curves"].items():
        used = {"pool": old["lambda_pool"], "calibration": old["lambda_cal"]}.get(step)
        chosen = curve["loss"] if used is None else np.abs(curve["penalties"] - used)
        curves[step] = {**(_listed(curve) or {}), "chosen": int(np.argmin(chosen))}
    return {
        **{key: old[key] for key in ("gamma", "intercept", "converged", "k_star", "ties")},
        **{key: sparse_vector(old[key]) for key in ("w", "delta")},
        **{key: or_null(old[key]) for key in ("lambda_pool", "lambda_cal")},
        "curves": curves,
        "candidates": _listed(old["candidates"]),
    }


def migrated(content: Field, context: Mapping[str, Any]) -> Field:
    """Restate a version-1 record. Today's reader then checks it like any other."""
    old = read_value(content.value)
    estimate = old["estimate"]
    names = list(old["covariates"]["names"])
    parts = estimate["parts"]
    everywhere = np.ones(len(names), bool)
    if not parts or any(old[key].shape != everywhere.shape for key in ("mean", "scale")):
        raise ValueError("coefficients do not match the columns")
    components = [_component(part, len(names)) for part in parts]
    with np.errstate(all="ignore"):
        borrowed = np.mean([part["gamma"] * part["w"] for part in parts], axis=0) + 0.0
        coefficients = borrowed + np.mean([part["delta"] for part in parts], axis=0)
    outcomes = zip(old["indicators"], old["origin"].tolist(), old["pooled"].tolist(), strict=True)
    fit = {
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
        "verdicts": _listed(estimate["verdicts"]),
        "directions": list(estimate["directions"]),
        "borrowing": None,
        "index_weights": None,
        "helpful": [],  # version 1 said so without held-out evidence
    }
    rule = {
        "target": _target(old["target"], context),
        "loss": old["loss"],
        "offset": None,
        "by_position": old["formula"] is None,
        "design": _design(old, context),
        "names": names,
        "intercept": float(np.mean([part["intercept"] for part in parts])),
        "coefficients": sparse_vector(coefficients),
        "training": {
            "rows": old["nobs"] + old["nobs_source"],
            "centre": sparse_vector(old["mean"], everywhere),
            "spread": sparse_vector(old["scale"], everywhere),
            "rare": [],
        },
        "fit": fit,
    }
    return Field(rule, "rule")


def finished(record: Record, content: Field) -> Record:
    """Mark what may be saved again. Only a dummy's mean tells how many rows it rests on."""
    rule = record.rule
    counts = _dummy_counts(read_value(content.value))
    summary = rule.summary
    rare = np.minimum(counts, summary.rows - counts) < FEWEST_ROWS - 1e-6
    with np.errstate(all="ignore"):
        summary = ColumnSummary.of(
            rule.covariates, summary.rows, summary.centre, summary.sd, rare, ~np.isnan(counts)
        )
    return replace(record, rule=replace(rule, summary=summary))


def _corrected_reading(computed: Computed) -> str | None:
    """Describe what version 1 did in an expression that its writer cannot have meant."""
    tree, quoted = syntax.parse(computed.expression.text)
    kinds = {name: known.kind for name, known in computed.types.items()}
    conditions = set[ast.AST]()

    def kind(node: ast.AST) -> str | None:
        name = syntax.dotted(node) or ""
        return kinds.get(quoted.get(name, name))

    nodes: list[Any] = list(ast.walk(tree))
    for node in reversed(nodes):
        method = getattr(getattr(node, "func", None), "attr", "")
        operator = getattr(node, "op", None)
        if isinstance(operator, ast.Add) and {node.left, node.right} <= conditions:
            return "adds conditions as 'or', not as a count"
        ordering = any(
            isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for op in getattr(node, "ops", ())
        )
        if (ordering or method == "between") and any(
            kind(n) == "text" for n in ast.walk(node) if not method or n is node.func.value
        ):
            return "compares labels by the alphabet"
        if (
            kind(node) == "flag"
            or isinstance(node, ast.Compare)
            or isinstance(operator, ast.BitAnd | ast.BitOr | ast.Invert)
            or method in {*MISSING_METHODS, "isin", "between"} - {"fillna"}
            or (method == "fillna" and node.func.value in conditions)
        ):
            conditions.add(node)
    return "applies & or | before the comparison beside it" if syntax.compares_logic(tree) else None


def warn_of_corrected_readings(rule: Rule) -> None:
    """Say which terms were fitted under a reading that has since been corrected."""
    variable = rule.target.variable
    terms = filter(None, (*rule.covariates.computed.values(), variable.computed))
    found = [f"{c.expression.text} {how}" for c in terms if (how := _corrected_reading(c))]
    if not variable.replayable:
        found.append(f"the target {variable.name} was saved without what it learned")
    if found:
        warn(
            f"This rule predicts as it always did, but {'; '.join(found)}. A fit now reads that "
            "differently, so the rule should be refitted."
        )
