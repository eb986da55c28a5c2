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
from .auxiliary_index import Index
from .directions import FittedDirection
from .weighing import Judge

# In simulations, these constants cost about a twentieth of the gain from sound sites.
#: A z statistic beyond this shows a relation.
_CLEAR_Z = 2.0
#: The sites' z with the target must exceed that of what the lead's rule adds by this much.
_LEAD_OVER_OWN = 1.0
#: The auxiliaries' z may be larger, since sound hospitals also differ a little.
_OTHER_AUXILIARIES_Z = 3.0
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


def _z_statistics(response: Floats, outside: Floats, own: Floats) -> tuple[float, float]:
    """Return the z of the ``outside`` score with a response, and that of what ``own`` adds."""
    response, outside, own = (each - each.mean() for each in (response, outside, own))
    added = _z_of_correlation(_residual(own, outside), _residual(response, outside))
    return _z_of_correlation(outside, response), added


def trust_in(
    setup: Setup,
    outside: Sequence[FittedDirection],
    own: Sequence[FittedDirection],
    index: Index | None,
) -> Trust:
    """Test the held-out scores of the ``outside`` directions against those of the ``own`` ones.

    The outside score should follow the target. And the own rule should add little to it, for the
    target or for the ``index`` of the lead's auxiliaries, which the sites have too.
    """
    sample = setup.sample
    has_target = sample.has_target
    factors = Judge(setup, own).mix(np.ones(len(own), bool)).factors
    own_score = factors @ np.array([each.heldout for each in own])
    outside_score = np.mean([each.heldout for each in outside], axis=0)

    target = sample.family.standardised(sample.y[has_target], sample.offset[has_target])
    outside_z, own_z = _z_statistics(target, outside_score[has_target], own_score[has_target])
    index_z = 0.0
    if index is not None:
        _, index_z = _z_statistics(index.without_target, outside_score, own_score)
    shortfall = max(
        _CLEAR_Z - outside_z, own_z + _LEAD_OVER_OWN - outside_z, index_z - _OTHER_AUXILIARIES_Z, 0
    )
    return Trust(outside_z, own_z, index_z, max(math.exp(-_RATE * shortfall), _LEAST_FACTOR))
