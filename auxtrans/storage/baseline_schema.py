"""A rule's intercept, cuts and hazard curves as plain JSON values, and back."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..families import Baseline, HazardCurve
from .write_and_read_files import Field


def write_baseline(baseline: Baseline) -> dict[str, Any]:
    """Write the keys that it adds to a rule."""
    written: dict[str, Any] = {"intercept": baseline.intercept}
    if baseline.points:
        written["baseline"] = {"points": list(baseline.points), "shifts": list(baseline.shifts)}
    if baseline.curves:
        written["hazards"] = [
            {"times": list(curve.times), "values": list(curve.values)} for curve in baseline.curves
        ]
    if baseline.rare:
        written["rare_baseline"] = list(baseline.rare)
    return written


def _read_curve(field: Field) -> HazardCurve:
    times = field["times"].numbers()
    values = field["values"].numbers(len(times))
    rising = len(times) > 1 and times[0] == 0 and (np.diff(times) > 0).all()
    field["times"].require(rising, "times that rise from 0")
    field["values"].require((np.diff(values, prepend=0) >= 0).all(), "a hazard that never falls")
    return HazardCurve(tuple(times.tolist()), tuple(values.tolist()))


def read_baseline(rule: Field) -> Baseline:
    """Read it from a rule's keys."""
    points: tuple[Any, ...] = ()
    shifts: tuple[float, ...] = ()
    if "baseline" in rule.entries():
        points = rule["baseline"]["points"].labels()
        shifts = tuple(rule["baseline"]["shifts"].numbers(len(points)).tolist())
    curves = tuple(map(_read_curve, rule.get("hazards", []).items()))
    rare = rule.get("rare_baseline", []).positions(len(curves) or len(points) + 1)
    return Baseline(rule["intercept"].number(), points, shifts, curves, tuple(rare.tolist()))
