"""The Gaussian mechanism: how much noise a guarantee needs, and drawing it."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from ...arrays import Floats
from ...errors import MissingExtraError, OptionError

#: The δ of every private reply. It is well below 1 over the patients of any one hospital.
DELTA = 1e-6
#: Below the first a reply is all noise, and above the second it has no guarantee to speak of.
_LEAST_EPSILON = 1e-3
_MOST_EPSILON = 1e3
#: The noise is found between these multiples of the sensitivity, which span that range of ε.
_NOISE_RANGE = (1e-3, 1e7)
#: The noise is raised by this share, so that no rounding can leave it short.
_MARGIN = 1e-9


def check_epsilon(epsilon: Any) -> float:
    """Return ``epsilon`` as a number, or refuse it."""
    is_number = isinstance(epsilon, numbers.Real) and not isinstance(epsilon, bool)
    if not is_number or not _LEAST_EPSILON <= float(epsilon) <= _MOST_EPSILON:
        raise OptionError(
            f"epsilon must be a number from {_LEAST_EPSILON:g} to {_MOST_EPSILON:g}, such as 4; "
            f"got {epsilon!r}. Leave it out for an exact reply."
        )
    return float(epsilon)


def _delta(epsilon: float, noise: float) -> float:
    """Return the least δ that holds at this ε, for noise of σ times the sensitivity.

    It is ``Φ(1/2σ - εσ) - exp(ε) Φ(-1/2σ - εσ)`` (Balle and Wang, 2018).
    """
    shift = 0.5 / noise
    return ndtr(shift - epsilon * noise) - math.exp(epsilon + log_ndtr(-shift - epsilon * noise))


def noise_per_sensitivity(epsilon: float) -> float:
    """Return the least standard deviation that gives (ε, δ), for sums of sensitivity 1."""
    from scipy.optimize import brentq  # slow to import

    noise = brentq(lambda each: _delta(epsilon, each) - DELTA, *_NOISE_RANGE, xtol=1e-15)
    return noise * (1 + _MARGIN)


def epsilon_of_several(epsilon: float, replies: int) -> float:
    """Return the ε, at the same δ, of several replies that each have this one.

    Together they tell as much as one reply with ``1 / sqrt(replies)`` of the noise.
    """
    from scipy.optimize import brentq

    noise = noise_per_sensitivity(epsilon) / math.sqrt(replies)
    return brentq(lambda each: _delta(each, noise) - DELTA, epsilon / 2, 10 * replies * epsilon)


def add_noise(values: Floats, sd: float) -> Floats:
    """Add independent Gaussian noise with OpenDP's sampler, which no seed can replay.

    NumPy's would not do: its state can be recovered, and the last bits of its floats leak.
    """
    try:
        import opendp.prelude as dp
    except ImportError as error:
        raise MissingExtraError.of("opendp", "privacy") from error
    dp.enable_features("contrib")
    vectors = dp.vector_domain(dp.atom_domain(T=float, nan=False))
    mechanism = dp.m.make_gaussian(vectors, dp.l2_distance(T=float), scale=sd)
    return np.array(mechanism(values.tolist()))
