"""The paper's simulation scenarios."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..arrays import Floats, Mask
from ..errors import OptionError, check_count, check_share
from ..runtime import resolve_seed

#: Each scenario's leading coefficients; the rest are 0.
_BETA = {1: (1, -1, 1, -1, 0, 0, 0, 0, 0.5, -0.5, 2, -2, 0.5, 0.5), 2: (1, -1, 1, -1)}
_TEST_ROWS = 10_000
#: The share of Scenario II's rows that have the target.
_TARGET_SHARE = 0.2
#: The rows from which Scenario I's population quartiles are estimated.
_POPULATION_ROWS = 400_000


def read_one_or_two(name: str, value: Any) -> int:
    """Read 1, 2, "I" or "II"."""
    known = {"1": 1, "I": 1, "2": 2, "II": 2}
    if str(value).upper() not in known:
        raise OptionError(f"{name} must be 1 or 2 (or 'I' or 'II'); got {value!r}.")
    return known[str(value).upper()]


def _draw_covariates(design: int, rows: int, p: int, rng: np.random.Generator) -> Floats:
    """Draw standard normals. In Design II they are correlated, and every fourth is cut at 0."""
    x = rng.standard_normal((p, rows))
    if design == 2:
        for k in range(1, p):  # correlation 0.5 ** |l - k|
            x[k] = 0.5 * x[k - 1] + np.sqrt(0.75) * x[k]
        x[3::4] = x[3::4] > 0
    return x.T


def _draw_latent(x: Floats, beta: Floats, rng: np.random.Generator) -> Floats:
    """Draw ``5 Φ(x @ β) + 0.2 ε``, where ε is standard normal."""
    return 5 * ndtr(x[:, : len(beta)] @ beta) + 0.2 * rng.standard_normal(len(x))


def _draw_latent_pair(x: Floats, alpha: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw Scenario I's U0 and ``U1 = (1 - α) U0 + α Ũ``. In Ũ, β2 and β4 change sign."""
    beta = np.array(_BETA[1])
    beta_tilde = beta.copy()
    beta_tilde[[1, 3]] = 1
    u0 = _draw_latent(x, beta, rng)
    u_tilde = _draw_latent(x, beta_tilde, rng)
    return u0, (1 - alpha) * u0 + alpha * u_tilde


@functools.cache
def _quartiles(design: int, alpha: float) -> tuple[float, float]:
    """Return the lower quartile of U0 and the upper quartile of U1.

    They are the population's, so that training and test rows share one definition.
    """
    rng = np.random.default_rng(0)
    x = _draw_covariates(design, _POPULATION_ROWS, len(_BETA[1]), rng)
    u0, u1 = _draw_latent_pair(x, alpha, rng)
    return float(np.quantile(u0, 0.25)), float(np.quantile(u1, 0.75))


def _draw_scenario_one(
    x: Floats, design: int, alpha: float, rng: np.random.Generator
) -> list[Mask]:
    """Draw Y0 and Y1, which say whether U0 and U1 are above their quartiles."""
    u0, u1 = _draw_latent_pair(x, alpha, rng)
    cut0, cut1 = _quartiles(design, alpha)
    return [u0 > cut0, u1 > cut1]


def _draw_scenario_two(
    x: Floats, beta: Floats, alpha: float, rng: np.random.Generator
) -> list[Mask]:
    """Draw ``Y0 = (U0 > 0)``, and Y1 to Y4, which cut U1 at 1, 3, 5 and 7.

    U0 is Binomial(8, Φ(x @ β)), and U1 is U0 moved towards 4 by a Binomial(3, α).
    """
    u0 = rng.binomial(8, ndtr(x @ beta))
    u1 = u0 + np.sign(4 - u0) * rng.binomial(3, alpha, len(x))
    auxiliaries = [u1 > cut for cut in (1, 3, 5, 7)]
    return [u0 > 0, *auxiliaries]


@dataclass(frozen=True)
class Simulation:
    """One simulated study, as :func:`simulate` returns it.

    Attributes
    ----------
    data : DataFrame
        The target ``Y0`` (0 or 1, missing on source-only rows), the auxiliaries ``Y1``, ...
        and the covariates ``x1``, ...
    test : DataFrame
        10,000 more rows, all with a target. They are drawn when first asked for.
    formula : str
        The formula to fit.
    beta : Series
        The true coefficients of the latent index.
    """

    scenario: int
    design: int
    n_total: int
    alpha: float
    p: int
    random_state: int

    @functools.cached_property
    def data(self) -> pd.DataFrame:
        """The training rows."""
        frame = self._draw(self.n_total, stream=0)
        if self.scenario == 2:
            has_target = frame.index < round(_TARGET_SHARE * self.n_total)
            frame["Y0"] = frame["Y0"].where(has_target)
        return frame

    @functools.cached_property
    def test(self) -> pd.DataFrame:
        """The test rows."""
        return self._draw(_TEST_ROWS, stream=1)

    @property
    def formula(self) -> str:
        """The formula to fit."""
        return "Y0 ~ . | Y1" if self.scenario == 1 else "Y0 ~ . | Y1 + Y2 + Y3 + Y4"

    @property
    def beta(self) -> pd.Series:
        """The true coefficients."""
        leading = _BETA[self.scenario]
        values = np.zeros(self.p)
        values[: len(leading)] = leading
        return pd.Series(values, [f"x{k + 1}" for k in range(self.p)], name="beta")

    def _draw(self, rows: int, stream: int) -> pd.DataFrame:
        rng = np.random.default_rng([self.random_state, stream])
        x = _draw_covariates(self.design, rows, self.p, rng)
        beta = self.beta
        if self.scenario == 1:
            indicators = _draw_scenario_one(x, self.design, self.alpha, rng)
        else:
            indicators = _draw_scenario_two(x, beta.to_numpy(), self.alpha, rng)
        outcomes = pd.DataFrame({f"Y{j}": y.astype(int) for j, y in enumerate(indicators)})
        covariates = pd.DataFrame(x, columns=beta.index, copy=False)
        return pd.concat([outcomes, covariates], axis=1)


def simulate(
    scenario: int | str,
    design: int | str,
    n_total: int,
    alpha: float,
    p: int = 1000,
    random_state: Any = None,
) -> Simulation:
    """Draw one data set from the paper's simulation study.

    Parameters
    ----------
    scenario : {1, 2, "I", "II"}
        In I, every row has the target and one auxiliary. In II, a fifth of the rows have the
        target, and all have four auxiliaries.
    design : {1, 2, "I", "II"}
        In I, the covariates are independent normals. In II they are correlated, and every
        fourth is binary.
    n_total : int
        The number of rows, N.
    alpha : float
        How far the auxiliaries depart from the target, from 0 to 1.
    p : int
        The number of covariates.
    random_state : int, optional
        The seed.

    Returns
    -------
    Simulation
        With ``data``, ``formula``, ``beta`` and ``test``.

    Examples
    --------
    >>> import auxtrans
    >>> study = auxtrans.simulate("II", "I", n_total=200, alpha=0.1, p=50, random_state=0)
    >>> study.formula, study.data.shape, int(study.data["Y0"].count())
    ('Y0 ~ . | Y1 + Y2 + Y3 + Y4', (200, 55), 40)
    """
    scenario = read_one_or_two("scenario", scenario)
    design = read_one_or_two("design", design)
    check_count("n_total", n_total, 1)
    check_count("p", p, len(_BETA[scenario]))
    check_share("alpha", int(alpha) if isinstance(alpha, bool) else alpha)
    return Simulation(
        scenario, design, int(n_total), float(alpha), int(p), resolve_seed(random_state)
    )
