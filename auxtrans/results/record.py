"""Everything about a fit that outlives the training rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..design.covariates import Covariates
from ..design.dataset import Dataset
from ..design.outcomes import Indicator, Target
from ..errors import ConvergenceWarning, counted, listing, warn
from ..estimators.methods import METHODS
from ..estimators.values import Estimate
from ..estimators.workspace import Workspace

_CERTAIN = 15  # log odds


@dataclass(frozen=True)
class Record:
    """A fitted rule with its provenance. This is what a saved file holds."""

    formula: str | None
    method: str
    loss: str
    solver: str
    random_state: int
    nobs: int
    nobs_source: int
    events: int
    dropped: int
    target: Target
    covariates: Covariates
    mean: Floats
    scale: Floats  #: each design column's spread
    auxiliaries: tuple[str, ...]
    indicators: tuple[Indicator, ...]
    origin: Ints  #: each indicator's auxiliary; -1 for the target
    pooled: Mask  #: whether each indicator was pooled
    estimate: Estimate
    notes: tuple[str, ...]

    @property
    def converged(self) -> bool:
        """Tell whether every solve met the optimality conditions."""
        verdicts = self.estimate.verdicts
        return all(p.converged for p in self.estimate.parts) and (
            not verdicts or verdicts.converged
        )


def _notes(method: str, data: Dataset, space: Workspace, estimate: Estimate) -> list[str]:
    """Say what the fit did that the user did not ask for."""
    names, scaling, parts = data.covariates.names, space.scaling, estimate.parts
    notes = []
    if not METHODS[method].borrows and (unused := int((~space.sample.labelled).sum())):
        notes.append(f"This method cannot use the {counted(unused, 'row')} with no target.")
    if len(scaling.constant):
        notes.append(f"Set aside as constant: {listing([names[k] for k in scaling.constant], 3)}.")
    if scaling.twins:
        twins = listing([names[k] for k in scaling.twins], 3)
        notes.append(f"Set aside as duplicates of other columns: {twins}.")
    if aside := sorted({j for part in parts for j in part.set_aside}):
        which = listing(
            [f"{data.indicators[j].outcome} {data.indicators[j].event}" for j in aside], 3
        )
        notes.append(f"Constant in one half, and set aside there: {which}.")
    folds = [curve.folds for part in parts for curve in part.curves.values()]
    if folds and min(folds) < space.settings.cv:
        notes.append(f"A class is small, so tuning used as few as {min(folds)} folds.")
    empty = [str(at + 1) for at, part in enumerate(parts) if part.gamma == 0]
    if estimate.verdicts and not estimate.verdicts.kept.any():
        notes.append("Source detection kept no auxiliary, so the rule is from the target alone.")
    elif empty and method in ("crossfit", "unsplit"):
        where = f"In half {', '.join(empty)} the" if len(parts) > 1 else "The"
        notes.append(f"{where} pool selected nothing, which leaves the target-only lasso.")
    if any(part.separated for part in parts):
        notes.append(
            "The pooled score or an unpenalised covariate separates the classes, or is redundant "
            "in some rows; a weak ridge fixes its coefficient. Probabilities may be too extreme."
        )
    return notes


def _diverged(space: Workspace, estimate: Estimate) -> bool:
    """Spot an unpenalised logistic fit that stopped only because its gradient vanished."""
    return space.settings.loss.name == "logistic" and any(
        0 in (part.lambda_pool, part.lambda_cal)
        and np.abs(space.sample.x @ part.beta + part.intercept).max() > _CERTAIN
        for part in estimate.parts
    )


def make_record(
    formula: str | None,
    method: str,
    data: Dataset,
    space: Workspace,
    flips: Mask,
    estimate: Estimate,
) -> Record:
    """Gather a fit's record, and warn if it did not converge."""
    sample, settings, borrows = space.sample, space.settings, METHODS[method].borrows
    indicators = tuple(
        indicator.observed(signs, sample.weights, bool(flip))
        for indicator, signs, flip in zip(data.indicators, sample.signs, flips, strict=True)
    )
    verdicts = estimate.verdicts
    pooled = np.full(len(indicators), borrows)
    if verdicts:
        pooled = np.isin(data.origin, verdicts.auxiliaries[verdicts.kept])
    pooled[0] = settings.include_target or not pooled[1:].any()
    record = Record(
        formula=formula,
        method=method,
        loss=settings.loss.name,
        solver=settings.solver,
        random_state=settings.seed,
        nobs=int(sample.labelled.sum()),
        nobs_source=int((~sample.labelled).sum()) if borrows else 0,
        events=int((sample.signs[0] > 0).sum()),
        dropped=data.dropped,
        target=data.target,
        covariates=data.covariates,
        mean=space.scaling.mean,
        scale=space.scaling.scale,
        auxiliaries=data.auxiliaries,
        indicators=indicators,
        origin=data.origin,
        pooled=pooled,
        estimate=replace(estimate, parts=tuple(replace(p, rows=None) for p in estimate.parts)),
        notes=(*data.notes, *_notes(method, replace(data, indicators=indicators), space, estimate)),
    )
    if _diverged(space, estimate):
        warn(
            "A penalty of 0 gave fitted probabilities of 0 or 1. The covariates probably separate "
            "the classes, and then no finite coefficients are best. Use a positive penalty.",
            ConvergenceWarning,
        )
    if not record.converged:
        warn(
            "The solver stopped before it converged, so the rule may be inaccurate. Try a larger "
            "penalty, fewer unpenalised covariates, or the other solver.",
            ConvergenceWarning,
        )
    return record
