"""Which methods a comparison or a study runs, and with which options."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..errors import OptionError, check_choice, reject_unknown
from ..estimators import METHODS
from ..families import Family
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


def default_methods(family: Family, options: Mapping[str, Any]) -> list[str]:
    """List the default methods that suit the family, the loss and the solver."""
    default_loss = options.get("loss", FitOptions.loss) == FitOptions.loss
    can_weigh = default_loss and options.get("solver") != "cvxpy"
    suitable = []
    for name in DEFAULT_METHODS:
        method = METHODS[name]
        if family.name in method.families and (can_weigh or not method.weighs):
            suitable.append(name)
    return suitable


def plan_methods(
    methods: Any, shared: Mapping[str, Any], with_baseline: bool = False
) -> dict[str, dict[str, Any]]:
    """Give each label its options. A shared option goes to the methods that take it."""
    requested = _by_label(methods)
    if with_baseline:
        requested.setdefault(BASELINE, {})
    plans = {str(label): _plan(label, options, shared) for label, options in requested.items()}
    for name in shared:
        if not any(name in plan for plan in plans.values()):
            raise OptionError(f"{name} has no meaning for any of these methods. Leave it out.")
    return plans


def _by_label(methods: Any) -> dict[Any, Any]:
    """Read one name, a list of names, or a dict from labels to options, as such a dict."""
    if isinstance(methods, str):
        methods = [methods]
    requested = {}
    if isinstance(methods, Mapping):
        requested = dict(methods)
    elif np.iterable(methods):
        for name in methods:
            check_choice("methods", name, METHODS)
            requested[name] = {"method": name}
    if not requested:
        raise OptionError(
            "methods must be a list of method names, or a dict from labels to fit options."
        )
    return requested


def _plan(label: Any, options: Any, shared: Mapping[str, Any]) -> dict[str, Any]:
    """Check one label's options, and add the shared ones that its method takes."""
    if not isinstance(options, Mapping):
        raise OptionError(f"methods[{label!r}] must be a dict of fit options; got {options!r}.")
    reject_unknown(options, ("method", *SHARED_OPTIONS))
    method = options.get("method", label if label in METHODS else "crossfit")
    check_choice("method", method, METHODS)
    plan = {**_applicable(shared, METHODS[method].options), **options, "method": method}
    FitOptions(**plan)  # which checks the values
    return plan


def _applicable(options: Mapping[str, Any], accepted: Collection[str]) -> dict[str, Any]:
    """Keep the options that every method takes, and the ``accepted`` ones among the rest."""
    return {
        name: value for name, value in options.items() if name not in SPECIFIC or name in accepted
    }


def plan_references(
    plans: Mapping[str, Mapping[str, Any]],
) -> dict[str, tuple[str, dict[str, Any]]]:
    """Give each method that borrows the label and options of its reference.

    That is the same method with no auxiliaries. For the paper's methods it is the target-only fit,
    which is usually the baseline.
    """
    references = {}
    for label, plan in plans.items():
        method = METHODS[plan["method"]]
        if not method.borrows:
            continue
        name = BASELINE if method.needs_auxiliaries else plan["method"]
        reference = _applicable(plan, METHODS[name].options - {"select_aux"})
        reference["method"] = name
        if _same_options(reference, plans[BASELINE]):
            references[label] = (BASELINE, reference)
        else:
            references[label] = (f"{label}, no auxiliaries", reference)
    return references


def _same_options(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    """Tell whether two sets of options are equal. Their values may be arrays."""
    if first.keys() != second.keys():
        return False
    return all(
        first[name] is second[name] or np.array_equal(first[name], second[name]) for name in first
    )
