"""The sums in a private reply, and the bound on what one patient can change in them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Floats, Ints, Mask, to_digits
from ...storage import Field
from ..lead_figures import Bounds, OutcomeCuts
from ..patients import SitePatients
from . import gaussian_noise

#: The four kinds of sum, each with its share of the squared sensitivity. The associations carry
#: the direction, and the products only turn it.
BUDGET = {"counts": 0.02, "totals": 0.13, "products": 0.25, "associations": 0.6}


def clipped_rows(x: Floats, bounds: Bounds) -> Floats:
    """Standardise by the plan's figures, and shorten each row to the plan's radius."""
    with np.errstate(over="ignore"):
        standardised = (x[:, bounds.columns] - bounds.centre) / bounds.scale
    # One by one first, so that no square can overflow.
    standardised = np.clip(np.nan_to_num(standardised), -bounds.radius, bounds.radius)
    lengths = np.linalg.norm(standardised, axis=1, keepdims=True)
    return standardised / np.maximum(lengths / bounds.radius, 1)


def _level_indicators(values: Floats, outcome: OutcomeCuts) -> Floats:
    """Mark each row's level, as rows by levels. A missing value has none."""
    levels = np.where(np.isnan(values), -1, np.searchsorted(outcome.cuts, values))
    return 1.0 * (levels[:, None] == np.arange(len(outcome.cuts) + 1))


def _bounded_outcome(indicators: Floats, outcome: OutcomeCuts) -> Floats:
    """Put each row's level on a scale from -1 to 1. A missing value gets the plan's usual one."""
    levels = indicators @ np.arange(indicators.shape[1])
    levels = np.where(indicators.any(axis=1), levels, outcome.usual_level)
    return 2 * levels / len(outcome.cuts) - 1


def bounded_sums(
    x: Floats, outcomes: Floats, present: Mask, patients: SitePatients, bounds: Bounds
) -> dict[str, Floats]:
    """Add up each kind of term, with a patient's rows averaged. Each kind comes as one vector.

    With u a clipped row and y its bounded outcomes, the terms are: 1 and the indicators of the
    outcomes' levels; u; ``u u'``, whose entries off the diagonal come once, times √2; and ``y u'``.
    ``present`` marks the outcomes that the site has a column for.
    """
    u = clipped_rows(x, bounds)
    weights = patients.row_shares
    counts = [np.array([weights.sum()])]
    associations = []
    for j in np.flatnonzero(present):
        indicators = _level_indicators(outcomes[j], bounds.outcomes[j])
        counts.append(weights @ indicators)
        associations.append((weights * _bounded_outcome(indicators, bounds.outcomes[j])) @ u)
    products = (u.T * weights) @ u
    return {
        "counts": np.concatenate(counts),
        "totals": weights @ u,
        "products": (products * _triangle_factors(len(products)))[np.tril_indices(len(products))],
        "associations": np.concatenate(associations),
    }


def _triangle_factors(size: int) -> Floats:
    """Give the factors that make a symmetric matrix's lower triangle as long as the whole."""
    return np.where(np.eye(size, dtype=bool), 1, np.sqrt(2))


def sensitivities(radius: float, outcomes: int) -> dict[str, float]:
    """Bound the distance by which each kind moves if one patient is added or removed.

    A patient is in one count of each outcome, and in that of all patients. For a row no longer than
    R, ``|u| ≤ R``, ``|u u'| ≤ R²``, and each outcome's ``|y u| ≤ R``. The mean of a patient's rows
    keeps within the same bounds.
    """
    return {
        "counts": np.sqrt(1 + outcomes),
        "totals": radius,
        "products": radius**2,
        "associations": radius * np.sqrt(outcomes),
    }


def noise_sds(epsilon: float, radius: float, outcomes: int) -> dict[str, float]:
    """Share the noise out, so that ``Σ (sensitivity / sd)²`` is what the guarantee allows."""
    noise = gaussian_noise.noise_per_sensitivity(epsilon)
    bounds = sensitivities(radius, outcomes)
    return {kind: float(noise * bounds[kind] / np.sqrt(share)) for kind, share in BUDGET.items()}


@dataclass(frozen=True)
class NoisySums:
    """All the figures of a private reply."""

    epsilon: float
    delta: float
    sums: dict[str, Floats]  #: as :func:`bounded_sums` gives them, with noise
    sds: dict[str, float]  #: of the noise in each kind

    @property
    def rows(self) -> int:
        """The noisy count of patients."""
        return max(round(self.sums["counts"][0]), 1)

    @property
    def products(self) -> Floats:
        """Return the noisy ``Σ u u'`` as a matrix."""
        size = len(self.sums["totals"])
        lower = np.zeros((size, size))
        lower[np.tril_indices(size)] = self.sums["products"]
        return (lower + np.tril(lower, -1).T) / _triangle_factors(size)

    def level_counts(self, outcomes: Sequence[OutcomeCuts]) -> list[Floats]:
        """Split the noisy counts among the ``outcomes`` that were sent."""
        ends = np.cumsum([len(each.cuts) + 1 for each in outcomes])
        return np.split(self.sums["counts"][1:], ends[:-1])

    def matches(self, bounds: Bounds, sent: Ints) -> bool:
        """Tell whether it has the sums that these bounds ask of the outcomes that were ``sent``."""
        size = len(bounds.columns)
        lengths = {
            "counts": 1 + sum(len(bounds.outcomes[j].cuts) + 1 for j in sent),
            "totals": size,
            "products": size * (size + 1) // 2,
            "associations": size * len(sent),
        }
        return all(len(self.sums[kind]) == length for kind, length in lengths.items())

    def content(self) -> dict[str, Any]:
        """Return what a reply's file holds."""
        sums = {kind: [to_digits(v, 6) for v in self.sums[kind]] for kind in BUDGET}
        return {"epsilon": self.epsilon, "delta": self.delta, "noise_sd": self.sds, "sums": sums}

    @classmethod
    def read(cls, field: Field) -> NoisySums:
        """Read what :meth:`content` gave."""
        sums = {kind: field["sums"][kind].numbers() for kind in BUDGET}
        field["sums"].require(all(map(len, sums.values())), "not empty")
        sds = {kind: field["noise_sd"][kind].number(np.finfo(float).eps) for kind in BUDGET}
        return cls(field["epsilon"].number(0), field["delta"].number(0), sums, sds)


def noisy_sums(
    x: Floats,
    outcomes: Floats,
    present: Mask,
    patients: SitePatients,
    bounds: Bounds,
    epsilon: float,
) -> NoisySums:
    """Add noise to the sums. Nothing else about the rows reaches a private reply."""
    sums = bounded_sums(x, outcomes, present, patients, bounds)
    sds = noise_sds(epsilon, bounds.radius, int(present.sum()))
    noisy = {kind: gaussian_noise.add_noise(sums[kind], sds[kind]) for kind in BUDGET}
    return NoisySums(epsilon, gaussian_noise.DELTA, noisy, sds)
