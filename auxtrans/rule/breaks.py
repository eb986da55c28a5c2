"""Finding where a numeric covariate's effect jumps, as at 65 under ``age > 65``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..rule import Profiles, Variation

#: The design is tried this share of a covariate's range to either side of a cut.
_NUDGE = 1e-9
#: It jumps if it changes by more than this share of its range over so short a step.
_JUMP = 1e-4


class Jumps(NamedTuple):
    """The cuts at which the design jumps, by whether that is just below or just above them."""

    below: Floats
    above: Floats
    nudge: float  #: a step that is enough to cross one


def stated_cuts(profiles: Profiles, variation: Variation) -> list[float]:
    """List the formula's numbers at which a covariate's effect may jump, as in ``age > 65``."""
    cuts = []
    for computed in profiles.covariates.computed.values():
        if variation.name in computed.types:
            cuts += [each for each in computed.expression.literals if type(each) in (int, float)]
    cuts = [each for each in cuts if variation.values[0] <= each <= variation.values[-1]]
    return cuts + [np.floor(each) + 1 for each in cuts if variation.is_whole]


def designs(profiles: Profiles, name: str, values: Sequence[Any]) -> Floats:
    """Give a row for each of a covariate's values, which is its design beside several partners'.

    At one value of a partner, such as 0, an interaction might not show.
    """
    partners = {each: profiles.variation(each).values for each in profiles.partners(name)}
    settings = [
        {partner: own[k % len(own)] for partner, own in partners.items()}
        for k in range(max(map(len, partners.values()), default=1))
    ]
    return np.nan_to_num(np.hstack([profiles.design({name: values}, held).x for held in settings]))


def find_jumps(profiles: Profiles, variation: Variation) -> Jumps:
    """Try the design beside each of the formula's cuts. A whole number has no such neighbours."""
    cuts = np.unique(stated_cuts(profiles, variation))
    nudge = _NUDGE * np.ptp(variation.values)
    if variation.is_whole or not len(cuts):
        return Jumps(cuts[:0], cuts[:0], nudge)
    tried = np.r_[cuts - nudge, cuts, cuts + nudge, variation.values]
    x = designs(profiles, variation.name, tried.tolist())
    below, at, above = np.split(x[: 3 * len(cuts)], 3)
    least = _JUMP * np.ptp(x, axis=0)
    jumps_below = (np.abs(at - below) > least).any(axis=1)
    jumps_above = (np.abs(above - at) > least).any(axis=1)
    return Jumps(cuts[jumps_below], cuts[jumps_above], nudge)
