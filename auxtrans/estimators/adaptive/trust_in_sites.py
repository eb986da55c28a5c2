"""How far the target bears out directions that come from other sites.

They start with more weight than the lead's own, for the patients behind them. Held-out loss on a
few targets is too noisy to take that weight back, so sharper tests decide whether they keep it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ..estimates import Trust
from ..setup import Setup
from .borrowing_weights import Judge
from .directions import FittedDirection

# In simulations, these constants cost about a twentieth of the gain from sound sites.
#: A z statistic beyond this shows a relation.
_CLEAR_Z = 2.0
#: The sites' z with the target must exceed that of what the lead's rule adds by this much.
_LEAD_OVER_OWN = 1.0
#: The auxiliaries may mismatch by this much, since sound hospitals also differ a little.
_LARGEST_MISMATCH_Z = 3.0
#: Each unit by which a test falls short divides the weight by e to this power, down to the least.
_RATE = 3.0
_LEAST_FACTOR = 1e-12


def _z_of_correlation(one: Floats, other: Floats) -> float:
    """Return ``r sqrt(n)`` for two centred vectors, or 0 if either does not vary."""
    size = math.sqrt((one @ one) * (other @ other) / len(one))
    return float(one @ other) / size if size else 0.0


def _residual(values: Floats, on: Floats) -> Floats:
    """Return what least squares on one centred vector leaves of another."""
    return values - on * (on @ values) / (on @ on or 1)


def trust_in(
    setup: Setup,
    outside: Sequence[FittedDirection],
    own: Sequence[FittedDirection],
    mismatch_z: float,
) -> Trust:
    """Test the held-out scores of the ``outside`` directions against those of the ``own`` ones.

    The outside score should follow the target, and the own rule should add little to it. And
    ``mismatch_z``, which is large if the auxiliaries follow it less here than there, should not be.
    """
    sample = setup.sample
    has_target = sample.has_target
    target = sample.family.standardised(sample.y[has_target], sample.offset[has_target])
    factors = Judge(setup, own).mix(np.ones(len(own), bool)).factors
    own_score = (factors @ np.array([each.heldout for each in own]))[has_target]
    outside_score = np.mean([each.heldout for each in outside], axis=0)[has_target]
    own_score -= own_score.mean()
    outside_score -= outside_score.mean()

    outside_z = _z_of_correlation(outside_score, target)
    own_z = _z_of_correlation(_residual(own_score, outside_score), _residual(target, outside_score))
    needed_z = max(_CLEAR_Z, own_z + _LEAD_OVER_OWN)
    shortfall = max(needed_z - outside_z, mismatch_z - _LARGEST_MISMATCH_Z, 0)
    return Trust(outside_z, own_z, mismatch_z, max(math.exp(-_RATE * shortfall), _LEAST_FACTOR))
