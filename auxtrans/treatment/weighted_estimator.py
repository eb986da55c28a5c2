"""Who benefits from a treatment: a direction from a registry, rescaled and corrected on a trial.

With a the treatment's indicator, e the propensity and m the expected outcome, the pseudo-outcome
``(y - m) / (a - e)`` has the benefit as its mean under the weights ``(a - e)**2``. At a propensity
of a half that is the usual pseudo-outcome; where a propensity is near 0 or 1, the weights keep a
few rows from deciding everything.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from ..arrays import Floats, Ints, Mask
from ..errors import DataError
from ..estimators import adaptive
from ..families import BINOMIAL
from .lasso import LassoFit, average_fits, fit_lasso
from .overlap import trim
from .patients import FEWEST_IN_ARM, Patients

_FIRST_STEP_FOLDS = 5
_SECOND_STEP_FOLDS = 10
#: Step one models an outcome only if this many rows have it.
_FEWEST_ROWS = 2 * FEWEST_IN_ARM
#: Keeps every weight positive, even where the propensity predicts the arm exactly.
_SMALLEST_WEIGHT = 1e-12
#: Step two is fitted twice. The second time, the penalty on step one's strongest column is this
#: many times lighter, since confounding that matters has put a column into step one's direction.
_PENALTY_RELIEF = 7.0
#: Step one's direction is used only if its slope in the trial is this many standard errors from 0.
_LEAST_SLOPE_Z = 2.0


@dataclass(frozen=True)
class FirstStep:
    """What step one learned."""

    benefit: LassoFit
    outcome: LassoFit | None  #: the expected outcome, whatever the arm; None if few rows have it
    nobs: int  #: the rows that remain after trimming
    trimmed: int  #: the rows left out for poor overlap
    converged: bool


def first_step(registry: Patients, trial: Patients, rng: np.random.Generator) -> FirstStep:
    """Fit the benefit in the registry, by a lasso on the pooled pseudo-outcome.

    The propensity is estimated if it is not known, and rows with poor overlap are then trimmed.
    The trial serves only to put the auxiliaries on the outcome's scale.
    """
    folds = registry.folds(_FIRST_STEP_FOLDS, rng)
    fits = []
    overlapping: Mask = np.ones(len(registry), bool)
    if np.isnan(registry.propensity).any():
        log_odds = fit_lasso(registry.x, registry.treated, folds, family=BINOMIAL)
        fits.append(log_odds)
        registry = replace(registry, propensity=expit(log_odds.heldout))
        overlapping = trim(registry.treated, log_odds.heldout)

    outcomes = _outcomes_on_one_scale(registry, trial)
    outcome_fits = _fit_expected_outcomes(registry, outcomes, folds)
    fits.extend(outcome_fits.values())
    residuals = np.array([outcomes[j] - fit.heldout for j, fit in outcome_fits.items()])

    pseudo_outcome, weights = _pool_residuals(residuals, registry.treatment_residual, overlapping)
    benefit = fit_lasso(registry.x, pseudo_outcome, folds, weights)
    fits.append(benefit)
    return FirstStep(
        benefit=benefit,
        outcome=outcome_fits.get(0),
        nobs=int(overlapping.sum()),
        trimmed=int((~overlapping).sum()),
        converged=all(fit.converged for fit in fits),
    )


def _outcomes_on_one_scale(registry: Patients, trial: Patients) -> Floats:
    """Stack the registry's outcome, and below it each auxiliary that the registry has.

    An auxiliary becomes ``±sd(y) * its normal scores``, with the sign of its association with y.
    The scores, the sign and sd(y) come from the rows of both the trial and the registry.
    """
    y = np.r_[trial.y, registry.y]
    auxiliaries = np.hstack([trial.auxiliaries, registry.auxiliaries])
    has_outcome = ~np.isnan(y)
    in_registry = ~np.isnan(registry.auxiliaries).all(axis=1)
    weights = np.ones(len(y))
    outcomes = [registry.y]
    for auxiliary in auxiliaries[in_registry]:
        scores = adaptive.normal_scores(auxiliary, weights)
        filled_scores = np.nan_to_num(scores[None, has_outcome])
        z = adaptive.associations(filled_scores, y[has_outcome], weights[has_outcome])[0]
        signed_sd = np.copysign(np.nanstd(y), z)
        outcomes.append(signed_sd * scores[len(trial) :])
    return np.array(outcomes)


def _fit_expected_outcomes(
    registry: Patients, outcomes: Floats, folds: Ints
) -> dict[int, LassoFit]:
    """Fit m for each of the ``outcomes`` that enough rows have; the keys are their positions."""
    fits = {}
    for j, values in enumerate(outcomes):
        if np.count_nonzero(~np.isnan(values)) >= _FEWEST_ROWS:
            fits[j] = fit_lasso(registry.x, values, folds)
    if not fits:
        raise DataError(
            "Too few rows of observational have any outcome. Check its columns' names and missing "
            "values."
        )
    return fits


def _pool_residuals(
    residuals: Floats, treatment_residual: Floats, overlapping: Mask
) -> tuple[Floats, Floats]:
    """Return each row's pseudo-outcome and weight, from the ``residuals`` of several outcomes.

    In a row that has k of the outcomes::

        pseudo-outcome = mean_j(y_j - m_j) / (a - e)
        weight         = k * (a - e)**2

    A row that is trimmed or has no outcome gets a NaN, which leaves it out of the fit.
    """
    observed = np.ma.masked_invalid(residuals)
    n_observed = observed.count(axis=0)
    mean_residual = observed.mean(axis=0).filled(0)
    usable = overlapping & (n_observed > 0) & (treatment_residual**2 > 0)
    pseudo_outcome = np.full(len(usable), np.nan)
    pseudo_outcome[usable] = mean_residual[usable] / treatment_residual[usable]
    weights = treatment_residual**2 * np.maximum(n_observed, 1) + _SMALLEST_WEIGHT
    return pseudo_outcome, weights


@dataclass(frozen=True)
class SecondStep:
    """The rule, and the trial's model of the outcome."""

    benefit: LassoFit
    outcome: LassoFit
    #: The trial's benefit for each unit that step one predicts, and its standard error; or NaN.
    slope: tuple[float, float]
    converged: bool  #: whether every lasso of both steps did


def second_step(trial: Patients, first: FirstStep | None, rng: np.random.Generator) -> SecondStep:
    """Fit ``c + x @ δ + γ * x @ w`` to the trial's pseudo-outcome, where w is step one's.

    That fit is averaged with the trial's own lasso by held-out loss, as the adaptive method does.
    It is left out unless the trial bears step one out, with a slope on its predicted benefit that
    is clearly not 0. With no registry, step one pools any auxiliaries on the trial itself.
    """
    folds = trial.folds(_SECOND_STEP_FOLDS, rng)
    outcome_direction = first.outcome.coef if first and first.outcome else None
    outcome = fit_lasso(trial.x, trial.y, folds, direction=outcome_direction)

    treatment_residual = trial.treatment_residual
    pseudo_outcome = (trial.y - outcome.heldout) / treatment_residual
    weights = treatment_residual**2 / (treatment_residual @ treatment_residual)
    fits = [fit_lasso(trial.x, pseudo_outcome, folds, weights)]

    first_is_on_trial = first is None and _can_pool_auxiliaries(trial)
    if first_is_on_trial:
        first = first_step(trial, trial, rng)

    slope = se = np.nan
    if first and first.benefit.coef.any():
        predicted = first.benefit.heldout if first_is_on_trial else first.benefit.predict(trial.x)
        slope, se = _calibration_slope(predicted, pseudo_outcome, weights)
        if abs(slope) > _LEAST_SLOPE_Z * se:
            fits += _corrected_fits(
                trial, pseudo_outcome, folds, weights, first.benefit, first_is_on_trial
            )

    benefit = average_fits(fits, pseudo_outcome, weights)
    converged = benefit.converged and outcome.converged and (first is None or first.converged)
    return SecondStep(benefit, outcome, (slope, se), converged)


def _can_pool_auxiliaries(trial: Patients) -> bool:
    """Tell whether step one can be fitted on the trial's own auxiliaries."""
    # A refit of the smallest trial has too few rows for step one, and does without it.
    return len(trial) >= _FEWEST_ROWS and not np.isnan(trial.auxiliaries).all()


def _calibration_slope(
    predicted: Floats, pseudo_outcome: Floats, weights: Floats
) -> tuple[float, float]:
    """Regress the pseudo-outcome on the predicted benefit; return the slope and its sandwich se.

    With s and r those two less their weighted means, and weights v that sum to 1::

        slope = sum_i h_i * r_i,  where h_i = v_i * s_i / sum_k v_k * s_k**2
        se**2 = sum_i (h_i * (r_i - slope * s_i))**2
    """
    if not np.ptp(predicted):
        return np.nan, np.nan
    centred_prediction = predicted - weights @ predicted
    centred_outcome = pseudo_outcome - weights @ pseudo_outcome
    contrast = weights * centred_prediction / (weights @ centred_prediction**2)
    slope = float(contrast @ centred_outcome)
    residual = centred_outcome - slope * centred_prediction
    return slope, float(np.linalg.norm(contrast * residual))


def _corrected_fits(
    trial: Patients,
    pseudo_outcome: Floats,
    folds: Ints,
    weights: Floats,
    first_benefit: LassoFit,
    first_is_on_trial: bool,
) -> list[LassoFit]:
    """Rescale step one's direction w and correct it, once for each relief of the penalty.

    Column j's penalty is divided by ``1 + (relief - 1) * |w_j| / max|w|``, so a relief of 1
    penalises all columns alike.
    """
    direction = first_benefit.coef
    if first_is_on_trial:
        # These same rows selected w, so they are scored out of fold and must not favour it again.
        score = first_benefit.heldout - first_benefit.intercept
        reliefs = [1.0]
    else:
        score = trial.x @ direction
        reliefs = [1.0, _PENALTY_RELIEF]
    magnitude = np.abs(direction)
    return [
        fit_lasso(
            trial.x,
            pseudo_outcome,
            folds,
            weights,
            direction=direction,
            direction_score=score,
            penalty_factors=1 / (1 + (relief - 1) * magnitude / magnitude.max()),
        )
        for relief in reliefs
    ]
