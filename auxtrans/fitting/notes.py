"""The notes and warnings of a fit: what it did unasked, and what went wrong."""

from __future__ import annotations

from collections.abc import Iterator

from ..errors import ConvergenceWarning, counted, listing, warn
from ..estimators import Component, Estimate, Sample, Setup
from .knots import FEWEST_VALUES
from .record import Record


def _notes_on_unused_data(record: Record, setup: Setup) -> Iterator[str]:
    """Name the rows, the columns and the cuts that were set aside."""
    names = record.rule.names
    scaling = setup.scaling
    source_rows = int((~setup.sample.has_target).sum())
    if source_rows and not record.method.borrows:
        yield f"This method cannot use the {counted(source_rows, 'row')} with no target."
    if len(scaling.constant):
        constant = listing([names[k] for k in scaling.constant], 3)
        yield f"Set aside as constant: {constant}."
    if scaling.duplicates:
        duplicates = listing([names[k] for k in scaling.duplicates], 3)
        yield f"Set aside as duplicates of other columns: {duplicates}."
    set_aside = {j for component in record.estimate.components for j in component.set_aside}
    if set_aside:
        outcomes = dict.fromkeys(record.indicators[j].outcome for j in sorted(set_aside))
        yield f"A cut of {listing(outcomes, 3)} is constant in one half, and was set aside there."


def _notes_on_estimation(record: Record, setup: Setup) -> Iterator[str]:
    """Say where tuning had fewer folds, nothing was borrowed, or a coefficient needed a ridge."""
    method = record.method
    family = record.rule.family
    components = record.estimate.components
    verdicts = record.estimate.verdicts

    folds = [curve.folds for component in components for curve in component.curves.values()]
    if folds and min(folds) < setup.settings.cv:
        target = setup.sample.target
        has_enough_rows = target.information() >= 2 * setup.settings.cv  # also in either half
        is_grouped = setup.sample.groups is not None
        why = "The groups are few" if is_grouped and has_enough_rows else family.why_few_folds
        yield f"{why}, so tuning used as few as {min(folds)} folds."

    empty_halves = [str(half) for half, each in enumerate(components, 1) if each.gamma == 0]
    if verdicts and not verdicts.kept.any():
        yield "Source detection kept no auxiliary, so the rule is from the target alone."
    elif empty_halves and method.needs_auxiliaries and not method.fixed_scale:
        halves = "half" if len(empty_halves) == 1 else "halves"
        opening = f"In {halves} {', '.join(empty_halves)} the" if len(components) > 1 else "The"
        yield f"{opening} pool selected nothing, which leaves the target-only lasso."

    if setup.settings.knots == {}:
        yield (
            "No covariate could bend, so nonlinear=True changed nothing. One can if it is a "
            f"penalised numeric main effect with {FEWEST_VALUES} or more distinct values, "
            "of which none fills three quarters of the rows."
        )

    if any(component.separated for component in components):
        yield (
            f"The pooled score or an unpenalised covariate {family.why_undetermined} in some rows; "
            "a weak ridge fixes its coefficient. Predictions may be too extreme."
        )


def notes_on_fit(record: Record, setup: Setup) -> list[str]:
    """Say what the fit did that the user did not ask for."""
    return [*_notes_on_unused_data(record, setup), *_notes_on_estimation(record, setup)]


def _is_unpenalised_and_saturated(component: Component, sample: Sample) -> bool:
    if 0 not in (component.lambda_pool, component.lambda_cal):
        return False
    return sample.family.is_saturated(sample.x @ component.beta + component.intercept)


def warn_of_trouble(setup: Setup, estimate: Estimate) -> None:
    """Warn if a solver did not converge, or had nothing to converge to."""
    # An unpenalised logistic fit may stop only because its gradient has vanished.
    if any(_is_unpenalised_and_saturated(each, setup.sample) for each in estimate.components):
        warn(
            "A penalty of 0 gave fitted probabilities of 0 or 1. Some score probably separates "
            f"{setup.sample.family.separated}, and then no finite coefficients are best. Use a "
            "positive penalty.",
            ConvergenceWarning,
        )
    if not estimate.converged:
        warn(
            "The solver stopped before it converged, so the rule may be inaccurate. Try a larger "
            "penalty, fewer unpenalised covariates, or another solver if the loss has one. If some "
            "level has no events, merge it with another.",
            ConvergenceWarning,
        )
