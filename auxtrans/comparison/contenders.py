"""Which methods a comparison or a study runs, and with which options."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import OptionError, check_choice, reject_unknown
from ..estimators import METHODS
from ..options import FIT_OPTIONS, SPECIFIC, FitOptions

#: In the order of the paper's Table 1.
PAPER_METHODS = ("crossfit", "fixed_scale", "group_lasso", "pooled", "target_only")
DEFAULT_METHODS = (*PAPER_METHODS, "adaptive")
BASELINE = "target_only"
#: The options of ``fit`` that a runner does not set itself.
SHARED_OPTIONS = tuple(
    name
    for name in FIT_OPTIONS
    if name not in ("method", "split", "random_state", "n_jobs", "progress")
)


def plan_methods(
    methods: Any, shared: Mapping[str, Any], with_baseline: bool = False
) -> dict[str, dict[str, Any]]:
    """Give each label its options. A shared option goes to the methods that take it."""
    if isinstance(methods, str):
        methods = [methods]
    if not np.iterable(methods) or not (
        methods := methods if isinstance(methods, Mapping) else list(methods)
    ):
        raise OptionError(
            "methods must be a list of method names, or a dict from labels to fit options."
        )
    if not isinstance(methods, Mapping):
        for name in methods:
            check_choice("methods", name, METHODS)
        methods = {name: {"method": name} for name in methods}
    if with_baseline:
        methods = {**methods, BASELINE: methods.get(BASELINE, {})}
    plans = {}
    for label, own in methods.items():
        if not isinstance(own, Mapping):
            raise OptionError(f"methods[{label!r}] must be a dict of fit options; got {own!r}.")
        reject_unknown(own, ("method", *SHARED_OPTIONS))
        method = own.get("method", label if label in METHODS else "crossfit")
        check_choice("method", method, METHODS)
        taken = {
            k: v for k, v in shared.items() if k not in SPECIFIC or k in METHODS[method].options
        }
        plans[str(label)] = {**taken, **own, "method": method}
        FitOptions(**plans[str(label)])
    for name in shared:
        if not any(name in options for options in plans.values()):
            raise OptionError(f"{name} has no meaning for any of these methods. Leave it out.")
    return plans


def without_auxiliaries(
    plans: Mapping[str, Mapping[str, Any]],
) -> dict[str, tuple[str, dict[str, Any]]]:
    """Give each method that borrows the label and options of the same method on the target alone.

    For the paper's methods that is the target-only fit, which is usually the baseline.
    """
    twins = {}
    for label, options in plans.items():
        method = METHODS[options["method"]]
        if method.borrows:
            name = BASELINE if method.needs_auxiliaries else options["method"]
            taken = METHODS[name].options - {"select_aux"}
            twin = {k: v for k, v in options.items() if k not in SPECIFIC or k in taken}
            twin["method"] = name
            same = twin.keys() == plans[BASELINE].keys() and all(
                value is plans[BASELINE][key] or np.array_equal(value, plans[BASELINE][key])
                for key, value in twin.items()
            )
            twins[label] = BASELINE if same else f"{label}, no auxiliaries", twin
    return twins
