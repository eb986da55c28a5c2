"""The paper's simulation scenarios."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..arrays import Floats
from ..errors import OptionError, check_count, check_share
from ..runtime import resolve_seed

_BETA = {1: (1, -1, 1, -1, 0, 0, 0, 0, 0.5, -0.5, 2, -2, 0.5, 0.5), 2: (1, -1, 1, -1)}
TEST_ROWS = 10_000


def roman(name: str, value: Any) -> int:
    """Read 1, 2, "I" or "II"."""
    known = {"1": 1, "I": 1, "2": 2, "II": 2}
    if str(value).upper() not in known:
        raise OptionError(f"{name} must be 1 or 2 (or 'I' or 'II'); got {value!r}.")
    return known[str(value).upper()]


def _covariates(design: int, rows: int, p: int, rng: np.random.Generator) -> Floats:
    x = rng.standard_normal((p, rows))
    if design == 2:
        for k in range(1, p):  # correlation 0.5 ** |l - k|
            x[k] = 0.5 * x[k - 1] + np.sqrt(0.75) * x[k]
        x[3::4] = x[3::4] > 0
    return x.T


def _latent(x: Floats, alpha: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw Scenario I's U0 and U1."""
    beta = np.array(_BETA[1])
    other = beta.copy()
    other[[1, 3]] = 1
    u0, tilde = (
        5 * ndtr(x[:, : len(b)] @ b) + 0.2 * rng.standard_normal(len(x)) for b in (beta, other)
    )
    return u0, (1 - alpha) * u0 + alpha * tilde


@functools.cache
def _quartiles(design: int, alpha: float) -> tuple[float, float]:
    """Find the population's quartiles, so that training and test rows share one definition."""
    rng = np.random.default_rng(0)
    u0, u1 = _latent(_covariates(design, 400_000, len(_BETA[1]), rng), alpha, rng)
    return float(np.quantile(u0, 0.25)), float(np.quantile(u1, 0.75))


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
        frame = self._draw(self.n_total, 0)
        if self.scenario == 2:
            frame["Y0"] = frame["Y0"].where(frame.index < round(0.2 * self.n_total))
        return frame

    @functools.cached_property
    def test(self) -> pd.DataFrame:
        """The test rows."""
        return self._draw(TEST_ROWS, 1)

    @property
    def formula(self) -> str:
        """The formula to fit."""
        return "Y0 ~ . | Y1" if self.scenario == 1 else "Y0 ~ . | Y1 + Y2 + Y3 + Y4"

    @property
    def beta(self) -> pd.Series:
        """The true coefficients."""
        values = np.pad(
            np.array(_BETA[self.scenario], float), (0, self.p - len(_BETA[self.scenario]))
        )
        return pd.Series(values, [f"x{k + 1}" for k in range(self.p)], name="beta")

    def _draw(self, rows: int, stream: int) -> pd.DataFrame:
        rng = np.random.default_rng([self.random_state, stream])
        x = _covariates(self.design, rows, self.p, rng)
        beta = self.beta
        if self.scenario == 1:
            latent = _latent(x, self.alpha, rng)
            cuts = _quartiles(self.design, self.alpha)
            outcomes = [u > cut for u, cut in zip(latent, cuts, strict=True)]
        else:
            u0 = rng.binomial(8, ndtr(x @ beta.to_numpy()))
            u1 = u0 + np.sign(4 - u0) * rng.binomial(3, self.alpha, rows)
            outcomes = [u0 > 0, *(u1 > 2 * j - 1 for j in range(1, 5))]
        first = pd.DataFrame({f"Y{j}": y.astype(int) for j, y in enumerate(outcomes)})
        return pd.concat([first, pd.DataFrame(x, columns=beta.index, copy=False)], axis=1)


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
    scenario = roman("scenario", scenario)
    design = roman("design", design)
    check_count("n_total", n_total, 1)
    check_count("p", p, len(_BETA[scenario]))
    check_share("alpha", int(alpha) if isinstance(alpha, bool) else alpha)
    return Simulation(
        scenario, design, int(n_total), float(alpha), int(p), resolve_seed(random_state)
    )
