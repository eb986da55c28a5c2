"""Who benefits from a treatment: a direction from a registry, rescaled and corrected on a trial.

With e the chance of treatment and m the expected outcome, ``(y - m) / (a - e)`` has the benefit as
its mean under the weights ``(a - e)**2``. At even chances that is the usual pseudo-outcome; where a
chance is near 0 or 1, the weights keep a few rows from deciding everything.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from ..arrays import Floats, Ints, Mask, Matrix, take_rows
from ..errors import DataError
from ..estimators import adaptive, deal, heldout_loss, tuning
from ..families import BINOMIAL, GAUSSIAN, Family, Outcomes
from ..runtime import Workers
from ..solvers import Penalty, Problem

#: Registry rows are trimmed if their odds of treatment are this many times those of the whole
#: registry, or as many times less. With half treated, that keeps chances from 5% to 95%.
OVERLAP = 19
FEWEST_IN_ARM = 10
_FOLDS = 5
#: Step two is fitted twice. The second time, the penalty on step one's strongest column is this
#: many times lighter, since confounding that matters has put a column into step one's direction.
FAVOURED = 7.0
#: Step one's direction is used only if its slope in the trial is this many standard errors from 0.
BORNE_OUT = 2.0


@dataclass(frozen=True)
class Patients:
    """Standardised covariates, with each row's arm and outcomes. NaN is a missing value."""

    x: Matrix
    treated: Floats
    y: Floats
    auxiliaries: Floats
    chance: Floats  #: of treatment; NaN where it is not known

    def take(self, rows: Ints) -> Patients:
        """Keep some rows."""
        x = take_rows(self.x, rows)
        return Patients(
            x, self.treated[rows], self.y[rows], self.auxiliaries[:, rows], self.chance[rows]
        )

    def folds(self, count: int, rng: np.random.Generator) -> Ints:
        """Deal folds that are balanced on the arm and on the outcome's upper half."""
        upper = self.y > np.nanmean(self.y) if not np.isnan(self.y).all() else 0
        return deal((2 * self.treated + upper).astype(int), None, count, rng)


@dataclass(frozen=True)
class Linear:
    """``intercept + x @ coef + gamma * x @ along``, with each row's score from out of fold."""

    intercept: float
    coef: Floats
    gamma: float
    along: Floats
    heldout: Floats
    converged: bool

    def __call__(self, x: Matrix) -> Floats:
        """Score some rows."""
        return self.intercept + x @ (self.coef + self.gamma * self.along)


def _lasso(
    x: Matrix,
    y: Floats,
    folds: Ints,
    weights: Floats | None = None,
    along: Linear | None = None,
    seen: bool = False,
    family: Family = GAUSSIAN,
    factors: Floats | None = None,
) -> Linear:
    """Tune a lasso, with the score of ``along`` unpenalised; out of fold if it has ``seen`` x."""
    rows, size = x.shape
    direction = np.zeros(size) if along is None else along.coef
    score = along.heldout - along.intercept if along and seen and direction.any() else x @ direction
    spread = score.std()
    free = np.array([np.ones(rows), *([score / spread] if spread > 0 else [])])
    penalty = Penalty(np.ones(size) if factors is None else factors)
    problem = Problem.regression(
        x, Outcomes.of(y, family), np.ones(rows) if weights is None else weights, penalty, free
    )
    tuned = tuning.tune(problem, "path", tuning.QUICK, folds, Workers())
    assert tuned.heldout_score is not None
    intercept, *slope = tuned.solution.separate[0]
    gamma = slope[0] / spread if slope else 0.0
    return Linear(
        intercept,
        tuned.solution.coef,
        gamma,
        direction,
        tuned.heldout_score,
        tuned.solution.converged,
    )


@dataclass(frozen=True)
class FirstStep:
    """What step one learned."""

    benefit: Linear
    outcome: Linear | None  #: the expected outcome, whatever the arm
    trimmed: int
    converged: bool


def _pooled_outcomes(rows: Patients, trial: Patients) -> Floats:
    """Put the auxiliaries on the outcome's scale, turned to run with it; the outcome is first."""
    y = np.r_[trial.y, rows.y]
    values = np.hstack([trial.auxiliaries, rows.auxiliaries])
    own = ~np.isnan(y)
    ones = np.ones(len(y))
    pooled = [rows.y]
    for each in values[~np.isnan(rows.auxiliaries).all(axis=1)]:
        scores = adaptive.normal_scores(each, ones)
        z = adaptive.associations(np.nan_to_num(scores[None, own]), y[own], ones[own])[0]
        pooled.append(np.copysign(np.nanstd(y), z) * scores[len(trial.y) :])
    return np.array(pooled)


def _check_overlap(treated: Floats, kept: Mask) -> None:
    """Refuse a registry that trimming leaves with too small an arm, and say which is to blame."""
    for arm in (treated, 1 - treated):
        if (left := arm @ kept) >= FEWEST_IN_ARM:
            continue
        if left > arm.sum() / 2:
            raise DataError(
                f"One arm of observational has too few patients: {arm.sum():.0f}, of whom "
                f"{left:.0f} are like patients in the other arm, and each arm needs "
                f"{FEWEST_IN_ARM}. Find more, or use the trial alone."
            )
        raise DataError(
            "In observational the covariates all but decide the treatment, so its arms cannot be "
            "compared. Leave out any covariate that records the treatment, or use the trial alone."
        )


def first_step(rows: Patients, trial: Patients, rng: np.random.Generator) -> FirstStep:
    """Regress the pooled pseudo-outcomes on the covariates, estimating the chances if need be."""
    folds = rows.folds(_FOLDS, rng)
    chance = rows.chance
    fits = []
    kept: Mask = np.ones(len(folds), bool)
    if np.isnan(chance).any():
        fits.append(_lasso(rows.x, rows.treated, folds, family=BINOMIAL))
        chance = expit(fits[0].heldout)
        kept = np.abs(fits[0].heldout - logit(rows.treated.mean())) <= np.log(OVERLAP)
        _check_overlap(rows.treated, kept)
    outcome = None
    residuals = []
    for j, values in enumerate(_pooled_outcomes(rows, trial)):
        if np.count_nonzero(~np.isnan(values)) >= 2 * FEWEST_IN_ARM:
            fits.append(_lasso(rows.x, values, folds))
            outcome = outcome if j else fits[-1]
            residuals.append(values - fits[-1].heldout)
    if not residuals:
        raise DataError(
            "Too few rows of observational have any outcome. Check its columns' names and missing "
            "values."
        )
    pooled = np.ma.masked_invalid(residuals)
    surprise = rows.treated - chance
    weights = surprise**2 * kept * pooled.count(axis=0)
    response = np.where(
        weights > 0, pooled.mean(axis=0).filled(0) / np.where(kept, surprise, 1), np.nan
    )
    fits.append(
        _lasso(rows.x, response, folds, surprise**2 * np.maximum(pooled.count(axis=0), 1) + 1e-12)
    )
    return FirstStep(fits[-1], outcome, int((~kept).sum()), all(each.converged for each in fits))


@dataclass(frozen=True)
class SecondStep:
    """The rule, and the trial's model of the outcome."""

    benefit: Linear
    outcome: Linear
    #: The trial's benefit for each unit that step one predicts, and its standard error; or NaN.
    slope: tuple[float, float]


def _slope(score: Floats, response: Floats, weights: Floats) -> tuple[float, float]:
    centred = score - weights @ score
    response = response - weights @ response
    if not np.ptp(score):
        return np.nan, np.nan
    lever = weights * centred / (weights @ centred**2)
    slope = float(lever @ response)
    return slope, float(np.linalg.norm(lever * (response - slope * centred)))


def second_step(trial: Patients, first: FirstStep | None, rng: np.random.Generator) -> SecondStep:
    """Fit ``x @ delta + gamma * x @ w + c`` to the trial's pseudo-outcome.

    That fit is averaged with the trial's own lasso by held-out loss, as the adaptive method does.
    With no registry, step one pools any auxiliaries on the trial itself.
    """
    folds = trial.folds(2 * _FOLDS, rng)
    surprise = trial.treated - trial.chance
    outcome = _lasso(trial.x, trial.y, folds, along=first.outcome if first else None)
    response = (trial.y - outcome.heldout) / surprise
    weights = surprise**2 / (surprise @ surprise)
    fits = [_lasso(trial.x, response, folds, weights)]
    slope = (np.nan, np.nan)
    # A refit of the smallest trial has too few rows for step one, and does without it.
    enough = len(trial.y) >= 2 * FEWEST_IN_ARM
    seen = first is None and enough and not np.isnan(trial.auxiliaries).all()
    first = first_step(trial, trial, rng) if seen else first
    if first and first.benefit.coef.any():
        size = np.abs(first.benefit.coef)
        slope = _slope(first.benefit.heldout if seen else first.benefit(trial.x), response, weights)
        # Columns that these same rows selected must not be favoured again.
        for lighter in (1, FAVOURED)[: 2 - seen] if abs(slope[0]) > BORNE_OUT * slope[1] else ():
            factors = 1 / (1 + (lighter - 1) * size / size.max())
            fits.append(
                _lasso(trial.x, response, folds, weights, first.benefit, seen, factors=factors)
            )
    losses = np.array([(response - each.heldout) ** 2 for each in fits])
    difference, se, _ = heldout_loss.behind_the_best(losses, weights)
    share = heldout_loss.averaging_weights(difference / np.maximum(se, 1e-300))
    averaged = {
        name: share @ [getattr(each, name) for each in fits]
        for name in ("intercept", "coef", "gamma", "heldout")
    }
    converged = all(each.converged for each in (outcome, *fits)) and (not first or first.converged)
    return SecondStep(replace(fits[-1], **averaged, converged=converged), outcome, slope)
