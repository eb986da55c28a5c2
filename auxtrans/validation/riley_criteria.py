"""How many patients a prediction model needs, by the criteria of Riley et al. (2019, 2020)."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..errors import OptionError, check_count, check_fraction

#: The optimism that is allowed in R², and the margin of error of the overall risk.
_MARGIN = 0.05
#: The margin of error of a measurement's mean, as a share of it.
_RELATIVE_MARGIN = 0.1
#: The patients, beyond the parameters, who estimate a residual standard deviation within a tenth.
_FOR_RESIDUAL_SD = 234
_Z = 1.96


def _check_positive(name: str, value: Any) -> None:
    if (
        not isinstance(value, numbers.Real)
        or isinstance(value, bool)
        or not 0 < float(value) < np.inf
    ):
        raise OptionError(f"{name} must be a positive number; got {value!r}.")


def _entropy(risk: Any) -> Any:
    return scipy.special.entr(risk) + scipy.special.entr(1 - risk)


def r2_of_auc(auc: float, prevalence: float) -> float:
    """Return Cox and Snell's R² of a score that is normal in each class, with equal variances.

    It is ``1 - exp(-2 I)``, where I is the entropy of the outcome that the score removes.
    """
    separation = np.sqrt(2) * scipy.special.ndtri(auc)
    nodes, weights = np.polynomial.hermite_e.hermegauss(101)
    remaining = 0.0
    for share, mean in ((prevalence, separation), (1 - prevalence, 0.0)):
        log_odds = scipy.special.logit(prevalence) + separation * (nodes + mean - separation / 2)
        remaining += share * np.average(_entropy(scipy.special.expit(log_odds)), weights=weights)
    return float(-np.expm1(-2 * (_entropy(prevalence) - remaining)))


def r2_of_concordance(concordance: float, events_per_patient: float) -> float:
    """Return Cox and Snell's R², through Royston's D (Jinks et al., 2015) and O'Quigley's R²."""
    excess = concordance - 0.5
    d = 5.50 * excess + 10.26 * excess**3
    score_variance = np.pi / 8 * d**2
    return float(1 - (1 + score_variance) ** -events_per_patient)


def largest_r2(events_per_patient: float, is_timed: bool) -> float:
    """Return the most that Cox and Snell's R² can be, from the null model's likelihood."""
    if is_timed:
        return float(-np.expm1(-2 * (scipy.special.entr(events_per_patient) + events_per_patient)))
    return float(-np.expm1(-2 * _entropy(events_per_patient)))


def against_overfitting(
    parameters: int, r2: float, most_r2: float, shrinkage: float
) -> dict[str, int]:
    """Give the patients that keep the expected shrinkage, and the optimism in R², small."""
    if r2 >= min(most_r2, shrinkage):
        raise OptionError(
            f"Cox and Snell's R² would be {r2:.3g}, but must be below "
            f"{min(most_r2, shrinkage):.3g} "
            f"here. If r2 is Nagelkerke's, multiply it by {most_r2:.3g}."
        )

    def patients(factor: float) -> int:
        return math.ceil(parameters / ((factor - 1) * math.log1p(-r2 / factor)))

    return {"shrinkage": patients(shrinkage), "optimism": patients(r2 / (r2 + _MARGIN * most_r2))}


def for_overall_risk(prevalence: float) -> int:
    """Give the patients who estimate a share within the margin."""
    return math.ceil((_Z / _MARGIN) ** 2 * prevalence * (1 - prevalence))


def for_risk_by(horizon: float, rate: float, follow_up: float) -> int:
    """Give the patients at which the lower limit of an exponential risk is within the margin."""
    # The risk rises ever more slowly with the rate, so the lower limit is the further one.
    survival = math.exp(-rate * horizon)
    rate_margin = math.log1p(_MARGIN / survival) / horizon if survival else math.inf
    return max(math.ceil((_Z / rate_margin) ** 2 * rate / follow_up), 1)


def _least(holds: Callable[[int], bool], start: int) -> int:
    """Find the least count from ``start`` that meets a condition which more patients keep."""
    low = start - 1
    high = start
    while not holds(high):
        low = high
        high *= 2
    while high - low > 1:
        middle = (low + high) // 2
        if holds(middle):
            high = middle
        else:
            low = middle
    return high


def for_measurement(parameters: int, r2: float, shrinkage: float) -> dict[str, int]:
    """Give the patients that each criterion asks for, but that of the mean."""

    def shrinks_little(n: int) -> bool:
        apparent = (r2 * (n - parameters - 1) + parameters) / (n - 1)
        return 1 + (parameters - 2) / (n * math.log1p(-apparent)) >= shrinkage

    return {
        "shrinkage": _least(shrinks_little, parameters + 2),
        "optimism": math.ceil(round(1 + parameters * (1 - r2) / _MARGIN, 9)),
        "residual sd": _FOR_RESIDUAL_SD + parameters,
    }


def _for_mean(parameters: int, r2: float, mean: float, sd: float) -> int:
    def is_precise(n: int) -> bool:
        margin = scipy.special.stdtrit(n - parameters - 1, 0.975) * sd * math.sqrt((1 - r2) / n)
        return margin <= _RELATIVE_MARGIN * abs(mean)

    return _least(is_precise, parameters + 2)


def _kind_of_target(given: dict[str, Any]) -> str:
    """Tell the kind of target from the arguments that describe it."""
    kinds = {
        ("prevalence",): "binary",
        ("rate", "follow_up", "horizon"): "timed",
        ("mean", "sd"): "measured",
    }
    named = tuple(name for name, value in given.items() if value is not None)
    if named not in kinds:
        raise OptionError(
            "Describe the target by prevalence; or by rate, follow_up and horizon, for a time to "
            "an event; or by mean and sd, for a measurement. Got "
            f"{', '.join(named) or 'none of them'}."
        )
    for name in named:
        value = given[name]
        if name == "mean" and isinstance(value, numbers.Real) and value < 0:
            value = -value  # a change may be negative, and its margin is a share of its size
        (check_fraction if name == "prevalence" else _check_positive)(name, value)
    return kinds[named]


def _check_strength(r2: Any, auc: Any, kind: str) -> None:
    if (r2 is None) == (auc is None) or (kind == "measured" and r2 is None):
        wanted = "r2" if kind == "measured" else "one of r2 and auc"
        raise OptionError(f"Give {wanted}, as you expect it in new patients.")
    check_fraction(*(("r2", r2) if auc is None else ("auc", auc)))
    if auc is not None and auc <= 0.5:
        raise OptionError(f"auc must be above 0.5, or the model predicts nothing; got {auc!r}.")


def sample_size(
    parameters: int,
    prevalence: float | None = None,
    r2: float | None = None,
    auc: float | None = None,
    *,
    rate: float | None = None,
    follow_up: float | None = None,
    horizon: float | None = None,
    mean: float | None = None,
    sd: float | None = None,
    shrinkage: float = 0.9,
) -> pd.DataFrame:
    """Give the patients that Riley's criteria ask for, as R's pmsampsize does.

    The criteria are for an unpenalised regression with no auxiliaries. A penalised fit that
    borrows may do with fewer, but nobody can say how many fewer.

    Parameters
    ----------
    parameters : int
        The candidate design columns, without the intercept.
    prevalence : float, optional
        For a binary target, the share with the event.
    r2, auc : float, optional
        One of them, as expected in new patients. ``r2`` is Cox and Snell's, or for a measurement
        the adjusted R². For a time to an event, ``auc`` is the concordance.
    rate, follow_up, horizon : float, optional
        For a time to an event: the events for each unit of time, the mean follow-up, and the time
        of the predictions.
    mean, sd : float, optional
        For a measurement, its mean and its standard deviation.
    shrinkage : float
        The least expected calibration slope.

    Returns
    -------
    DataFrame
        ``patients``, and any ``events``, by criterion: the ``shrinkage``; an ``optimism`` in R² of
        at most 0.05; the ``overall risk`` within 0.05, or the ``residual sd`` and the ``mean``
        within a tenth; and last the number that meets ``all``.

    Examples
    --------
    >>> import auxtrans
    >>> int(auxtrans.sample_size(24, prevalence=0.174, r2=0.288).loc["all", "patients"])
    662
    """
    check_count("parameters", parameters, 1)
    check_fraction("shrinkage", shrinkage)
    given: dict[str, Any] = {
        "prevalence": prevalence,
        "rate": rate,
        "follow_up": follow_up,
        "horizon": horizon,
        "mean": mean,
        "sd": sd,
    }
    kind = _kind_of_target(given)
    _check_strength(r2, auc, kind)
    share = prevalence
    if kind == "measured":
        assert r2 is not None
        needed = for_measurement(parameters, r2, shrinkage)
        needed["mean"] = _for_mean(parameters, r2, given["mean"], given["sd"])
    else:
        is_timed = kind == "timed"
        share = given["rate"] * given["follow_up"] if is_timed else given["prevalence"]
        if share > 1:
            raise OptionError(
                f"rate times follow_up is {share:.3g} events for each patient, and can be at most "
                "1. Give both in the same unit of time."
            )
        if r2 is None:
            assert auc is not None
            r2 = (r2_of_concordance if is_timed else r2_of_auc)(auc, share)
        needed = against_overfitting(parameters, r2, largest_r2(share, is_timed), shrinkage)
        needed["overall risk"] = (
            for_risk_by(given["horizon"], given["rate"], given["follow_up"])
            if is_timed
            else for_overall_risk(share)
        )
    needed["all"] = max(needed.values())
    table = pd.DataFrame({"patients": needed}).rename_axis("criterion")
    if share is not None:
        table["events"] = np.ceil((table["patients"] * share).round(9)).astype(int)
    return table
